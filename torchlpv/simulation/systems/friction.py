"""A sprung mass with viscous and smoothed Coulomb friction."""

from math import tanh

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, dy: float, u: float) -> float:
    return -y - 0.2 * dy - 0.5 * tanh(2 * dy) + u


SYSTEM = System(
    equation,
    order=2,
    blocks=[("dy",)],
    nb=2,
    pair=pair_experiment(Sine(rms=0.7, frequency=0.11), top=0.4),
    record=record_experiment(rms=1.2, top=0.4),
)
