_target_: torchlpv.simulation.Multisine
rms: auto
offset: auto
band: auto  # [low, high] in Hz
phases: random  # or schroeder
period: null  # seconds; null is the length of the record
