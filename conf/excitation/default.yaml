# The system's own choice, for the chosen experiment.
rms: auto
offset: auto
frequency: auto  # Hz, of a sine
band: auto  # [low, high] in Hz, of the others
