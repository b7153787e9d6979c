"""The experiments of the papers behind the methods, one module a paper. See `harness` to add one."""
