# Two masses on springs, with an output for each.
_target_: torchlpv.simulation.get_system
name: two_masses
