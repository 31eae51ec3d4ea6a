# A pair from one record: its smoothed signals are the baseline.
defaults: [record, _self_]
kind: smoothed
cutoff: null  # Hz, between the large input and the perturbation; null finds the gap in the spectrum
