"""A mass on a hardening spring."""

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, dy: float, u: float) -> float:
    return -y - 0.5 * y**3 - 0.5 * dy + u


SYSTEM = System(
    equation,
    order=2,
    blocks=[("y",)],
    nb=2,
    pair=pair_experiment(Sine(rms=0.7, frequency=0.13), top=0.5),
    record=record_experiment(rms=1.0, top=0.5),
)
