"""A body that an electric current heats, and that cools ever faster as it warms."""

from math import exp

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, u: float) -> float:
    return 1 - exp(y) + u + 0.3 * u * u


SYSTEM = System(
    equation,
    order=1,
    blocks=[("y",), ("u",)],
    nb=1,
    pair=pair_experiment(Sine(rms=0.8, frequency=0.13), top=0.5),
    record=record_experiment(rms=0.8, top=0.5),
)
