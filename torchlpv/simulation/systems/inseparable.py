"""A saturating controller of position and speed, in which nothing separates."""

from math import tanh

from torchlpv.simulation.excitations import Multisine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, dy: float, u: float) -> float:
    return -0.6 * y - 0.4 * dy + 0.5 * u + tanh(u - y - 0.7 * dy)


SYSTEM = System(
    equation,
    order=2,
    blocks=[("y", "dy", "u")],
    nb=2,
    pair=pair_experiment(Multisine(rms=1.0, band=(0.05, 0.2)), top=0.5),
    record=record_experiment(rms=1.0, top=0.5),
)
