# Data from `system`, `experiment`, `excitation`, `perturbation` and `noise`.
kind: simulated
count: 1  # the number of records or pairs, each with its own inputs and noise
