"""An actuator whose gain depends on the position, which couples input and output."""

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, dy: float, u: float) -> float:
    return -y - 0.6 * dy + (1 + 0.4 * y) * u


SYSTEM = System(
    equation,
    order=2,
    blocks=[("y", "u")],
    nb=2,
    pair=pair_experiment(Sine(rms=0.5, frequency=0.13), top=0.4),
    record=record_experiment(rms=0.7, top=0.4),
)
