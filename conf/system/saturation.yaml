# A linear resonance behind a saturating actuator.
_target_: torchlpv.simulation.get_system
name: saturation
