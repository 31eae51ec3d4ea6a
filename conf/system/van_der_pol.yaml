# The paper's example: a driven Van der Pol oscillator with a nonlinear input.
_target_: torchlpv.simulation.get_system
name: van_der_pol
