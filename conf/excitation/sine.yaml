_target_: torchlpv.simulation.Sine
rms: auto
offset: auto
frequency: auto  # Hz
phase: 0.0
