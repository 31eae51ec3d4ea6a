# A hardening spring, driven by the input and by its saturated rate.
_target_: torchlpv.simulation.get_system
name: rate_feedthrough
