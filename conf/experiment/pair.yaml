# A baseline and a perturbed record, with a perturbation of 0.1 %.
kind: pair
fs: auto  # Hz; auto is the system's own choice
samples: auto
settle: auto  # seconds before the first sample
initial: auto  # [y, dy, ...] when settling starts
mirrored: auto
hold: auto  # whether the input is constant between samples
