# A mass on a hardening spring.
_target_: torchlpv.simulation.get_system
name: duffing
