"""A damped pendulum one metre long, driven by a torque."""

from math import sin

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, dy: float, u: float) -> float:
    return -9.81 * sin(y) - 1.6 * dy + u


SYSTEM = System(
    equation,
    order=2,
    blocks=[("y",)],
    nb=2,
    pair=pair_experiment(Sine(rms=4.0, frequency=0.33), top=1.2),
    record=record_experiment(rms=3.6, top=1.2),
)
