"""One module a format. Each lists a file's variables without loading their numbers, where it can."""
