"""A hardening spring with one linear and one saturating actuator."""

from math import tanh

from torchlpv.simulation.excitations import Sine
from torchlpv.simulation.experiment import pair_experiment, record_experiment
from torchlpv.simulation.system import System


def equation(y: float, dy: float, u1: float, u2: float) -> float:
    return -y - 0.4 * y**3 - 0.6 * dy + u1 + tanh(1.5 * u2)


SYSTEM = System(
    equation,
    order=2,
    blocks=[("y",), ("u2",)],
    nb=1,
    pair=pair_experiment([Sine(rms=0.5, frequency=0.13), Sine(rms=0.7, frequency=0.08)], top=0.5),
    record=record_experiment(rms=0.8, top=0.5),
)
