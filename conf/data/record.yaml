kind: record
path: ???  # a file, a list of files, or a pattern such as run*.csv
input: auto  # a name or a position, a list of them, or null for no input
output: auto  # a name or a position, or a list of them
run: null  # in a file of several runs, the channel that numbers or names them
time: null  # a name or a position, or false to ignore the file's time
fs: null  # Hz, where the file has no time
start: null  # sample indices, as in a slice
stop: null
time_unit: null  # such as ms; these three are for files that leave it open
decimal: null
encoding: null
period: null  # seconds; if the inputs repeat, the noise is measured from the periods
