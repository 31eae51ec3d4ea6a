_target_: torchlpv.simulation.FilteredNoise
rms: auto
offset: auto
band: auto  # [low, high] in Hz
order: 8
