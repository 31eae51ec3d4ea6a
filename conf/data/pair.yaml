kind: pair
baseline: ???  # a file; for several pairs, a list of files or a pattern
perturbed: ???
mirrored: null
input: auto  # a name or a position, a list of them, or null for no input
output: auto
time: auto
fs: null  # Hz, where the file has no time
start: null  # sample indices, as in a slice
stop: null
period: null  # seconds; if the inputs repeat, the noise is measured from the periods
