"""A linear resonance with a zero."""

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, dy: float, u: float, du: float) -> float:
    return -y - 0.5 * dy + u + 0.4 * du


SYSTEM = System(
    equation,
    order=2,
    blocks=[],
    nb=2,
    pair=pair_experiment(Sine(rms=0.7, frequency=0.11), top=0.4),
    record=record_experiment(rms=1.0, top=0.4),
)
