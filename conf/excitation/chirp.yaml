_target_: torchlpv.simulation.Chirp
rms: auto
offset: auto
band: auto  # [low, high] in Hz
