# A sprung mass with viscous and smoothed Coulomb friction.
_target_: torchlpv.simulation.get_system
name: friction
