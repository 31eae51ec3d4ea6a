"""A hardening spring, driven by the input and by its saturated rate."""

from math import tanh

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, dy: float, u: float, du: float) -> float:
    return -y - 0.3 * y**3 - 0.6 * dy + u + 0.8 * tanh(1.5 * du)


SYSTEM = System(
    equation,
    order=2,
    blocks=[("y",), ("du",)],
    nb=2,
    pair=pair_experiment(Sine(rms=0.7, frequency=0.15), top=0.5),
    record=record_experiment(rms=0.7, top=0.4),
)
