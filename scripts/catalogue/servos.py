"""Simulated servo axes with friction, recorded in closed loop as such axes usually are.

They integrate, so any misfit makes a free run drift. Each model runs on the same motion with force pulses
added, and on another motion, beside the best linear model.
"""

from dataclasses import dataclass
from math import cos, exp, sin

import numpy as np
from scipy import signal

from scripts.catalogue.split import Split
from torchlpv import Record

FS, PARTS, STATE = 200.0, 20, 20
Generator = np.random.Generator


@dataclass(frozen=True)
class Axis:
    """A unit mass. Its friction's bristles, its drive's lag and its cogging are in no f of y, dy and u."""

    viscous: float
    coulomb: float
    stribeck: float
    stribeck_speed: float
    asymmetry: float
    drag: float
    offset: float
    cogging: float
    bristles: float
    drive: float

    @staticmethod
    def drawn(generator: Generator, curved: bool) -> "Axis":
        low = (1, 0.5, 0.0, 0.1 if curved else 0.03, -0.15, 0.0, -0.2, 0.0, 300, 80)
        high = (4, 2, 1.0 if curved else 0.3, 0.4 if curved else 0.15, 0.15, 4.0 if curved else 0.5)
        return Axis(*generator.uniform(low, (*high, 0.2, 0.06, 3000, 400)))

    def load(self, y: float, dy: float, bristle: float) -> float:
        dry = bristle * (1 + self.stribeck * exp(-((dy / self.stribeck_speed) ** 2)))
        dry += self.cogging * (sin(50 * y) + cos(3 * y))
        wet = self.viscous * (dy + self.asymmetry * abs(dy)) + self.drag * dy * abs(dy)
        return self.coulomb * dry + wet + self.offset

    def record(self, motion: np.ndarray, pulses: float, generator: Generator) -> Record:
        disturbance = signal.lfilter([0.0015 * self.coulomb], [1, -0.995], generator.normal(size=len(motion)))
        y = dy = bristle = force = 0.0
        samples, step = [], 1 / (FS * PARTS)
        for k, wanted in enumerate(motion):
            samples.append((u := 400 * (wanted - y) - 30 * dy + pulses * np.sign(sin(k / 17)), y))
            for _ in range(PARTS):
                force += step * self.drive * (u - force)
                bristle = (bristle + step * self.bristles * dy) / (1 + step * self.bristles * abs(dy))
                dy += step * (force - self.load(y, dy, bristle) + disturbance[k])
                y += step * dy
        u, y = np.transpose(samples)
        return Record(u, y + 1e-5 * generator.normal(size=len(y)), FS)


def to_and_fro(generator: Generator) -> np.ndarray:
    """Two or three steady speeds each way, repeated."""
    speeds = generator.uniform(0.2, 1.0, generator.integers(2, 4))
    half = np.concatenate([[x / speeds.max()] * generator.integers(80, 160) + [0.0] * 25 for x in speeds])
    repeated = np.tile(np.append(half, -half), generator.integers(2, 5))
    return np.cumsum(signal.lfilter(np.ones(24) / 24, 1, repeated)) / FS


def random_axis(seed: int) -> Split:
    """The axes of odd seeds have strongly curved friction."""
    generator = np.random.default_rng(seed)
    axis, motion = Axis.drawn(generator, seed % 2 == 1), to_and_fro(generator)
    fit = axis.record(motion, 0.0, generator)
    tests = {
        "force pulses": axis.record(motion, 3.0, generator),
        "another motion": axis.record(to_and_fro(generator), 0.0, generator),
    }
    return Split(fit, tests, state=STATE)


DEVELOPMENT = {"axis": random_axis}
