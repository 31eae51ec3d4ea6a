# A damped pendulum one metre long, driven by a torque.
_target_: torchlpv.simulation.get_system
name: pendulum
