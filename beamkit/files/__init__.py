"""Channel files, scenario files, saved designs, and the one safe way to write any file."""
