# auto is the experiment's own choice.
snr: auto  # dB below the output, or below a pair's small output; null is none
input_snr: null  # the same for each input
coloured: auto
on_baseline: auto  # whether a pair's baseline is noisy too
resonance: 0.435  # of coloured noise, as a share of the top excited frequency
damping: 0.1
