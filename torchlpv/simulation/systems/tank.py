"""A tank that drains through an orifice."""

from math import sqrt

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, u: float) -> float:
    return -0.1 * sqrt(max(y, 0.0)) + 0.1 * u


SYSTEM = System(
    equation,
    order=1,
    blocks=[("y",)],
    nb=1,
    pair=pair_experiment(Sine(rms=0.45, frequency=0.0045, offset=1.0), top=0.02, initial=[1.0]),
    record=record_experiment(rms=0.23, top=0.025, offset=1.0, initial=[1.0]),
)
