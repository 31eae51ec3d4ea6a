# A linear resonance with a zero.
_target_: torchlpv.simulation.get_system
name: linear
