"""From a file's channels and clocks to a Record. `formats/` has one reader for each kind of file."""
