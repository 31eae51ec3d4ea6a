"""The paper's example: a driven Van der Pol oscillator with a nonlinear input."""

from math import pi, sin, sqrt

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, dy: float, u: float, d2u: float) -> float:
    return -y + 0.5 * (1 - y * y) * dy + 2 * u + sin(2 * u) + 0.2 * d2u


# sin(t + π/4), with t = 50 s at the first sample.
LARGE = Sine(rms=sqrt(0.5), frequency=1 / (2 * pi), phase=50 + pi / 4)

SYSTEM = System(
    equation,
    order=2,
    blocks=[("y", "dy"), ("u",)],
    nb=3,
    pair=pair_experiment(LARGE, top=0.4),
    record=record_experiment(rms=0.8, top=0.5),
)
