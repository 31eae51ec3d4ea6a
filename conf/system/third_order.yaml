# A servo of third order with a softening position feedback.
_target_: torchlpv.simulation.get_system
name: third_order
