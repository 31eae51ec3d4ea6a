# A body that an electric current heats, and that cools ever faster as it warms.
_target_: torchlpv.simulation.get_system
name: heater
