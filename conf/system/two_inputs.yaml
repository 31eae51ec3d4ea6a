# A hardening spring with one linear and one saturating actuator.
_target_: torchlpv.simulation.get_system
name: two_inputs
