_target_: torchlpv.simulation.Multisine
rms: auto
offset: auto
band: auto  # [low, high] in Hz
phases: schroeder
period: null  # seconds; null is the length of the record
