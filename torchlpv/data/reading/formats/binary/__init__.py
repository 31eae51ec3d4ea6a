"""The binary formats, one in each file. A file that has a `FORMAT` is found without being listed."""
