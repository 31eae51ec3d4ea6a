"""From a file to a Record, in five steps.

formats/         the file's channels, as `channels` defines them and `names` parses their titles
channel_lookup   the channels that the user chose
missing          their samples, with NaN for empty cells and sentinels
time/            when each sample was taken
grid             all of them on one even time grid

`signals` takes the last four steps in turn, and `records` has the public functions. In a file of several
runs, `runs` first divides the rows. `overview` describes every channel instead, for `task=inspect`.
"""
