# One record with a broadband input.
kind: record
fs: auto  # Hz; auto is the system's own choice
samples: auto
settle: auto  # seconds before the first sample
initial: auto  # [y, dy, ...] when settling starts
mirrored: auto
hold: auto  # whether the input is constant between samples
