"""A servo of third order with a softening position feedback."""

from math import tanh

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, dy: float, d2y: float, u: float) -> float:
    return -0.4 * y - tanh(1.2 * y) - 2 * dy - 2 * d2y + u


SYSTEM = System(
    equation,
    order=3,
    blocks=[("y",)],
    nb=2,
    pair=pair_experiment(Sine(rms=1.0, frequency=0.09), top=0.4),
    record=record_experiment(rms=1.6, top=0.35),
)
