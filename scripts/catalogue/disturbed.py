"""Plants that white noise drives besides their input, each with a term that a model might lack.

They are integrated here, by Heun's method on a fine grid, and share nothing with torchlpv's solvers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import exp, sin, sqrt, tanh

import numpy as np
from scipy.optimize import brentq

from scripts.catalogue.grey_box import Steps
from torchlpv import Record

SUBSTEPS = 8
# As shares of the output's standard deviation: the sensor's noise, and the process noise's effect.
SENSOR_NOISE, PROCESS_NOISE = 0.01, 0.03


@dataclass(frozen=True)
class DisturbedRig:
    """`rates` takes the size of the extra term, the states and the input. The outputs are the first states.

    `equations` is the right form without that term, with the true values in `truth`. Noise enters the rates
    of the `shaken` states.
    """

    equations: str
    truth: dict[str, float]
    rates: Callable[..., Sequence[float]]
    state: tuple[float, ...]
    steps: Steps
    fs: float
    shaken: tuple[int, ...] = (-1,)
    outputs: int = 1
    late: int = 0  # the dead time, in samples

    def states(self, u: np.ndarray, extra: float = 0.0, kicks: np.ndarray | None = None) -> np.ndarray:
        """(N, states). `kicks` (N, SUBSTEPS, states) are the noise's increments."""
        h, x, found = 1 / (self.fs * SUBSTEPS), list(self.state), []
        kicks = np.zeros((len(u), SUBSTEPS, len(x))) if kicks is None else kicks
        for held, own in zip(np.append(np.full(self.late, u[0]), u).tolist(), kicks.tolist(), strict=False):
            found.append(x)
            for kick in own:
                first = self.rates(extra, *x, held)
                guess = [a + h * b + w for a, b, w in zip(x, first, kick, strict=True)]
                second = self.rates(extra, *guess, held)
                x = [a + h / 2 * (c - b) for a, b, c in zip(guess, first, second, strict=True)]
        return np.array(found)

    def record(self, seed: int, samples: int = 2000, extra: float = 0.0) -> tuple[Record, np.ndarray]:
        """A noisy record, and the true states along it."""
        generator = np.random.default_rng(seed)
        u = self.steps.draw(samples, generator)
        states = self.states(u, extra, self.intensity**0.5 * self._kicks(samples, generator))
        y = states[:, : self.outputs]
        y = y + SENSOR_NOISE * self._calm.std(axis=0)[: self.outputs] * generator.normal(size=y.shape)
        return Record(u, y, self.fs), states

    def extra_for(self, effect: float) -> float:
        """The size at which the extra term changes the first output by this share of its deviation."""

        def excess(size: float) -> float:
            return self._change(self.states(self._trial, size)) - effect

        largest = 0.01
        while excess(largest) < 0:
            largest *= 2
        return brentq(excess, 0.0, largest, rtol=0.02)

    @cached_property
    def intensity(self) -> float:
        """Of the noise on each shaken state's rate, as a share of that state's variance, per second."""
        small = 1e-3 * self.fs**0.5
        shaken = self.states(
            self._trial, 0.0, small * self._kicks(len(self._trial), np.random.default_rng(0))
        )
        return (small * PROCESS_NOISE / self._change(shaken)) ** 2

    def _kicks(self, samples: int, generator: np.random.Generator) -> np.ndarray:
        sizes = np.zeros(len(self.state))
        sizes[list(self.shaken)] = self._calm.std(axis=0)[list(self.shaken)] / sqrt(self.fs * SUBSTEPS)
        return sizes * generator.normal(size=(samples, SUBSTEPS, len(sizes)))

    def _change(self, states: np.ndarray) -> float:
        return float(np.std(states[:, 0] - self._calm[:, 0]) / self._calm[:, 0].std())

    @cached_property
    def _trial(self) -> np.ndarray:
        return self.steps.draw(800, np.random.default_rng(0))

    @cached_property
    def _calm(self) -> np.ndarray:
        return self.states(self._trial)


DEVELOPMENT = {
    "spring": DisturbedRig(
        "d2y = b*u - k*y - k3*y**3 - c*dy",
        {"b": 1.0, "k": 1.0, "k3": 0.5, "c": 0.6},
        lambda e, y, dy, u: (dy, u - y - 0.5 * y**3 - 0.6 * dy - e * dy * abs(dy)),
        (0.0, 0.0),
        Steps(-2.0, 2.0, 15),
        4.0,
    ),
    "tank": DisturbedRig(
        "dy = b*u - k*sqrt(y)",
        {"b": 0.12, "k": 0.3},
        lambda e, y, u: (0.12 * u - 0.3 * sqrt(max(y, 0.0)) + 0.05 * e * (u - 6) ** 2,),
        (5.0,),
        Steps(3.0, 9.0, 30),
        1.0,
    ),
    "heater": DisturbedRig(
        "dx = (gain*u - x)/tau\ndy = x - a*y - b*y**2",
        {"gain": 0.5, "tau": 2.0, "a": 0.05, "b": 0.002},
        lambda e, y, x, u: (x - 0.05 * y - 0.002 * y * y, (0.5 * u - x + 0.1 * e * (u - 4) ** 2) / 2),
        (20.0, 2.0),
        Steps(0.0, 8.0, 25),
        1.0,
        shaken=(0, 1),
    ),
}

REPORTING = {
    "pendulum": DisturbedRig(
        "d2y = b*u - g*sin(y) - c*dy",
        {"b": 1.5, "g": 4.0, "c": 1.2},
        lambda e, y, dy, u: (dy, 1.5 * u - 4 * sin(y) - 1.2 * dy - e * dy**3),
        (0.0, 0.0),
        Steps(-1.5, 1.5, 15),
        8.0,
    ),
    "vehicle": DisturbedRig(
        "dy = b*u - drag*y**2 - roll",
        {"b": 3.0, "drag": 0.002, "roll": 0.15},
        lambda e, y, u: (3 * u - 0.002 * y * y - 0.15 - 0.3 * e * (u - 0.5) * (y - 25),),
        (25.0,),
        Steps(0.1, 0.9, 25),
        1.0,
    ),
    "valve": DisturbedRig(
        "dy = (gain*tanh(s*u) - y)/tau",
        {"gain": 2.0, "s": 0.8, "tau": 3.0},
        lambda e, y, u: ((2 * tanh(0.8 * u) - y - e * y**3) / 3,),
        (0.0,),
        Steps(-2.5, 2.5, 20),
        3.0,
    ),
    "friction": DisturbedRig(
        "d2y = b*u - k*y - c*dy - f*tanh(5*dy)",
        {"b": 2.0, "k": 2.0, "c": 0.8, "f": 0.3},
        lambda e, y, dy, u: (dy, 2 * u - 2 * y - 0.8 * dy - 0.3 * tanh(5 * dy) - e * y**3),
        (0.0, 0.0),
        Steps(-1.5, 1.5, 18),
        6.0,
    ),
    "late_oven": DisturbedRig(
        "dy = b*u(t - 2)**2 - a*y",
        {"b": 0.4, "a": 0.1},
        lambda e, y, u: (0.4 * u * u - 0.1 * y - 0.01 * e * (y - 16) ** 2,),
        (16.0,),
        Steps(0.5, 3.0, 25),
        2.0,
        late=4,
    ),
    "motor": DisturbedRig(
        "dy1 = u - r*y1 - k*y2\ndy2 = m*y1 - fan*y2*abs(y2)",
        {"r": 2.0, "k": 1.0, "m": 1.5, "fan": 0.4},
        lambda e, i, w, u: (u - 2 * i - w - e * i**3, 1.5 * i - 0.4 * w * abs(w)),
        (0.0, 0.0),
        Steps(-4.0, 4.0, 20),
        8.0,
        shaken=(0, 1),
        outputs=2,
    ),
    "two_tanks": DisturbedRig(
        "dx = 0.1*u - k1*sqrt(x)\ndy = k1*sqrt(x) - k2*sqrt(y)",
        {"k1": 0.3, "k2": 0.25},
        lambda e, y, x, u: (
            0.3 * sqrt(max(x, 0.0)) - 0.25 * sqrt(max(y, 0.0)),
            0.1 * u - 0.3 * sqrt(max(x, 0.0)) + 0.03 * e * (u - 6) ** 2,
        ),
        (5.0, 4.0),
        Steps(3.0, 9.0, 25),
        0.4,
    ),
    "reactor": DisturbedRig(
        "dy = u*(feed - y) - k*y**2",
        {"feed": 4.0, "k": 0.3},
        lambda e, y, u: (u * (4 - y) - 0.3 * y * y + 3 * e * (u - 0.6) ** 2,),
        (2.0,),
        Steps(0.1, 1.1, 20),
        5.0,
    ),
    "ship": DisturbedRig(
        "dx = (u - x)/gear\ndy = k*x - a*y - b*y**3",
        {"gear": 1.5, "k": 0.5, "a": 0.2, "b": 0.3},
        lambda e, y, x, u: (0.5 * x - 0.2 * y - 0.3 * y**3 - 0.4 * e * x * abs(x), (u - x) / 1.5),
        (0.0, 0.0),
        Steps(-1.5, 1.5, 25),
        2.0,
        shaken=(0,),
    ),
    "diode": DisturbedRig(
        "dy = (u - y)/tau - s*(exp(2*y) - 1)",
        {"tau": 1.0, "s": 0.05},
        lambda e, y, u: (u - y - 0.05 * (exp(2 * y) - 1) - 0.2 * e * u**3,),
        (0.0,),
        Steps(-2.0, 2.5, 15),
        6.0,
    ),
    "suspension": DisturbedRig(
        "d2y = b*u - k*y - c*dy*(1 + w*y**2)",
        {"b": 9.0, "k": 9.0, "c": 1.5, "w": 0.8},
        lambda e, y, dy, u: (dy, 9 * u - 9 * y - 1.5 * dy * (1 + 0.8 * y * y) - 4 * e * y * y),
        (0.0, 0.0),
        Steps(-1.0, 1.0, 20),
        15.0,
    ),
    "servo": DisturbedRig(
        "dx = (u - x)/lag\nd2y = b*tanh(x) - k*y - c*dy",
        {"lag": 0.4, "b": 4.0, "k": 3.0, "c": 1.6},
        lambda e, y, dy, x, u: (dy, 4 * tanh(x) - 3 * y - 1.6 * dy - 2 * e * y**3, (u - x) / 0.4),
        (0.0, 0.0, 0.0),
        Steps(-1.5, 1.5, 20),
        8.0,
        shaken=(1,),
    ),
}
