"""A linear resonance behind a saturating actuator."""

from math import tanh

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, dy: float, u: float) -> float:
    return -4 * y - 1.2 * dy + 4 * tanh(u)


SYSTEM = System(
    equation,
    order=2,
    blocks=[("u",)],
    nb=2,
    pair=pair_experiment(Sine(rms=1.1, frequency=0.21), top=0.8),
    record=record_experiment(rms=1.0, top=0.8),
)
