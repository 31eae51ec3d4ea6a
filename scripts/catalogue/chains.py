"""Rigs with one or two nonlinear elements, to judge `identify` on.

The plants are stepped here in small fixed steps, and share nothing with torchlpv's equations or integrator.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import copysign, exp, sin, sqrt

import numpy as np
from scipy.signal import butter, cont2discrete, lfilter

from torchlpv import Record

# The white noise on the output as a share of its standard deviation, which is 40 dB.
NOISE = 0.01
FS, SAMPLES, SUBSTEPS = 10.0, 1500, 20
STEP = 1 / (FS * SUBSTEPS)
INPUTS = ("steps", "smooth")

# A part turns a finely sampled signal into another. It starts at rest under the first value.
Part = Callable[[np.ndarray], np.ndarray]


def linear(numerator: Sequence[float], denominator: Sequence[float]) -> Part:
    """A transfer function in s, with its highest powers first."""
    above, below, _ = cont2discrete((numerator, denominator), STEP, "bilinear")
    return lambda v: lfilter(above[0], below, v - v[0]) + v[0] * numerator[-1] / denominator[-1]


def lag(seconds: float) -> Part:
    return linear([1.0], [seconds, 1.0])


def resonance(frequency: float, damping: float) -> Part:
    return linear([frequency**2], [1.0, 2 * damping * frequency, frequency**2])


def late(seconds: float) -> Part:
    return lambda v: np.append(np.full(round(seconds / STEP), v[0]), v)[: len(v)]


def clip(low: float, high: float) -> Part:
    return lambda v: np.clip(v, low, high)


def dead_zone(low: float, high: float) -> Part:
    return lambda v: v - np.clip(v, low, high)


def recursion(advance: Callable[[float, float], float]) -> Part:
    """Each output from the last one and the present input."""

    def part(v: np.ndarray) -> np.ndarray:
        found = [float(v[0])]
        for value in v[1:].tolist():
            found.append(advance(found[-1], value))
        return np.array(found)

    return part


def backlash(half: float) -> Part:
    return recursion(lambda last, v: min(max(last, v - half), v + half))


def rate_limit(rate: float) -> Part:
    return recursion(lambda last, v: min(max(v, last - rate * STEP), last + rate * STEP))


def dahl(reach: float, share: float) -> Part:
    """v + share · z, where z approaches ± reach exponentially in the way that v has gone."""

    def part(v: np.ndarray) -> np.ndarray:
        z = [0.0]
        for move in np.diff(v).tolist():
            end = copysign(reach, move)
            z.append(end + (z[-1] - end) * exp(-abs(move) / reach))
        return v + share * np.array(z)

    return part


def states(rates: Callable[..., Sequence[float]], *start: float) -> Part:
    """The first state of dx = rates(*x, v), by the midpoint rule."""

    def part(v: np.ndarray) -> np.ndarray:
        x, found = list(start), []
        for value in v.tolist():
            middle = [a + STEP / 2 * b for a, b in zip(x, rates(*x, value), strict=True)]
            x = [a + STEP * b for a, b in zip(x, rates(*middle, value), strict=True)]
            found.append(middle[0])
        return np.array(found)

    return part


def stored(curve: Part, beside: Part) -> Part:
    return lambda v: curve(STEP * np.cumsum(v)) + beside(v)


@dataclass(frozen=True)
class ChainRig:
    """The `parts` in a row, under inputs from `low` to `high`. `kinds` are its true elements."""

    kinds: tuple[str, ...]
    parts: tuple[Part, ...]
    low: float = -1.0
    high: float = 1.0
    # If an equation in y alone describes it too: the variables of each nonlinear term of that equation.
    equation: tuple[str, ...] | None = None

    def record(self, excitation: str, seed: int, noise: float = NOISE, reach: float = 1.0) -> Record:
        """Under held "steps" or a "smooth" input, which covers the share `reach` of the range."""
        generator = np.random.default_rng(seed)
        if excitation == "steps":
            levels = np.repeat(generator.uniform(-1, 1, SAMPLES), generator.integers(4, 30, SAMPLES))
            fine = np.repeat(levels[:SAMPLES], SUBSTEPS)
            sampled = fine[::SUBSTEPS]
        else:
            above, below = butter(4, 0.7 / (FS * SUBSTEPS / 2))
            rough = lfilter(above, below, generator.normal(size=2 * SAMPLES * SUBSTEPS + 1))
            rough = np.tanh(0.6 * rough / rough.std())
            # The plant sees the middle of each small step.
            fine, sampled = (
                ((rough[1:] + rough[:-1]) / 2)[: SAMPLES * SUBSTEPS],
                rough[: SAMPLES * SUBSTEPS : SUBSTEPS],
            )
        middle, half = (self.low + self.high) / 2, reach * (self.high - self.low) / 2
        signal = middle + half * fine
        for part in self.parts:
            signal = part(signal)
        # A sample lies half a small step before the first value that follows it.
        y = 1.5 * signal[::SUBSTEPS] - 0.5 * signal[1::SUBSTEPS]
        return Record(middle + half * sampled, y + noise * y.std() * generator.normal(size=SAMPLES), FS)


def _duffing(x, v, u):
    return v, 9 * (u - x - 0.8 * x**3) - 1.8 * v


def _bouc_wen(x, v, z, u):
    return v, 12 * (u - x - 1.2 * z) - 1.0 * v, v - (abs(v) * z + 0.5 * v * abs(z)) / 0.3


def _slipping_joint(x, v, z, u):
    return v, 6 * (u - x - 0.8 * z) - 1.5 * v, v - abs(v) * z / 0.2


def _cell_voltage(charge):
    return 3.7 - 0.004 * charge + 0.08 * np.tanh((20 - charge) / 15)


INPUT, INNER, SENSOR, FEEDBACK = "input curve", "inner curve", "sensor curve", "feedback curve"

DEVELOPMENT = {
    "heater": ChainRig((INPUT,), (np.square, lag(2.0), lag(0.4)), 0.0, 5.0, ("u",)),
    "thermistor": ChainRig((SENSOR,), (lag(1.5), lag(0.3), lambda x: 10 * np.exp(-1.2 * x))),
    "amplifier": ChainRig((INNER,), (lag(0.4), lambda v: np.tanh(2 * v + 0.4), resonance(4.0, 0.3))),
    "saturated_drive": ChainRig((INPUT,), (clip(-0.5, 0.6), resonance(3.0, 0.4)), equation=("u",)),
    "clipped_sensor": ChainRig((SENSOR,), (resonance(2.5, 0.3), clip(-9.0, 0.5))),
    "gear": ChainRig(("backlash",), (backlash(0.15), resonance(3.0, 0.5))),
    "slow_valve": ChainRig(("rate limit",), (rate_limit(1.0), lag(0.8))),
    "piezo_stage": ChainRig(("hysteresis",), (dahl(0.4, -0.5), resonance(5.0, 0.3))),
    "isolator": ChainRig(("hysteresis",), (states(_bouc_wen, 0, 0, 0),)),
    "cell": ChainRig(("storage",), (stored(_cell_voltage, linear([-0.06, -0.05], [2.0, 1.0])),), -1.0, 2.0),
    "duffing_behind_curve": ChainRig((FEEDBACK, SENSOR), (states(_duffing, 0, 0), lambda x: np.exp(0.8 * x))),
    "overlap_and_curve": ChainRig(
        (INPUT, SENSOR), (dead_zone(-0.2, 0.25), lag(0.7), lambda x: x + 0.6 * x**2)
    ),
}
UNSEEN = {
    "equal_percentage_valve": ChainRig((INPUT,), (lambda v: 20.0**v, late(0.35), lag(1.2)), 0.0, 1.0, ("u",)),
    "ph_probe": ChainRig((SENSOR,), (resonance(2.0, 0.7), lambda x: 7 + np.arcsinh(5 * x))),
    "rectifier_stage": ChainRig((INNER,), (resonance(5.0, 0.4), lambda v: np.log1p(np.exp(4 * v)), lag(0.9))),
    "spool": ChainRig((INPUT,), (dead_zone(-0.3, 0.3), lag(0.25), lag(1.0)), equation=("u",)),
    "tachometer": ChainRig((SENSOR,), (resonance(3.5, 0.35), np.abs), -0.5, 1.5),
    "loose_encoder": ChainRig(("backlash",), (lag(0.6), backlash(0.1))),
    "rudder": ChainRig(("rate limit",), (rate_limit(1.5), resonance(2.0, 0.25))),
    "magnet": ChainRig(("hysteresis", SENSOR), (dahl(0.25, -0.6), lag(0.5), lambda x: np.tanh(1.5 * x))),
    "bolted_joint": ChainRig(("hysteresis",), (states(_slipping_joint, 0, 0, 0),)),
    "tank_with_gauge_lag": ChainRig(
        (FEEDBACK,), (states(lambda x, u: (u - sqrt(max(x, 0.0)),), 1.0), lag(0.4)), 0.1, 2.0
    ),
    "limited_pendulum": ChainRig(
        (INPUT, FEEDBACK),
        (clip(-0.6, 0.6), states(lambda x, v, u: (v, 8 * (1.2 * u - sin(x)) - 2.0 * v), 0, 0)),
        equation=("u", "y"),
    ),
    "exchanger": ChainRig(
        ("product",), (states(lambda x, u: (u * (3 - x) - 0.6 * x,), 1.5), lag(0.3)), 0.1, 1.5
    ),
}
# Plants that must get no element at all.
LINEAR = {
    "two_lags": ChainRig((), (lag(1.5), lag(0.4)), equation=()),
    "late_resonance": ChainRig((), (late(0.25), resonance(3.0, 0.2)), equation=()),
    "lead_and_resonance": ChainRig((), (linear([1.0, 1.0], [0.3, 1.0]), resonance(2.0, 0.5)), equation=()),
}
