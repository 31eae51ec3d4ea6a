# An actuator whose gain depends on the position, which couples input and output.
_target_: torchlpv.simulation.get_system
name: bilinear
