# A tank that drains through an orifice.
_target_: torchlpv.simulation.get_system
name: tank
