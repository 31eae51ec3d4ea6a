# A saturating controller of position and speed, in which nothing separates.
_target_: torchlpv.simulation.get_system
name: inseparable
