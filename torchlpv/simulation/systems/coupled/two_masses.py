"""Two masses on springs. The driven one's spring hardens, and the other rubs."""

from math import tanh

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def driven(y1: float, dy1: float, y2: float, u: float) -> float:
    return -y1 - 0.6 * y1**3 - 0.6 * dy1 + 0.8 * (y2 - y1) + u


def rubbing(y1: float, y2: float, dy2: float) -> float:
    return 1.2 * (y1 - y2) - 0.3 * dy2 - 0.4 * tanh(2 * dy2)


SYSTEM = System(
    [driven, rubbing],
    order=2,
    blocks=[[("y1",)], [("dy2",)]],
    nb=1,
    pair=pair_experiment(Sine(rms=0.9, frequency=0.13), top=0.4),
    record=record_experiment(rms=1.5, top=0.4),
)
