"""Simulated rigs that no f of the output and the input describes exactly, as most real ones are.

They have hidden states, hysteresis, nonlinear sensors and drifting disturbances. There is no true structure,
so a model is judged by its free run on the second half of the record, beside the best linear model's.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import copysign, exp, log10, sqrt, tanh

import numpy as np
from scipy import signal

from scripts.catalogue.split import Split, split_at
from torchlpv import Record

Generator = np.random.Generator


def integrated(
    rates: Callable[..., Sequence[float]], state: Sequence[float], u: np.ndarray, step: float, parts: int = 10
) -> np.ndarray:
    """The states (N, n) of dx/dt = rates(*x, *u) under held inputs, by the midpoint rule."""
    states, h = [], step / parts
    for held in u.reshape(len(u), -1).tolist():
        states.append(state)
        for _ in range(parts):
            middle = [x + h / 2 * rate for x, rate in zip(state, rates(*state, *held), strict=True)]
            state = [x + h * rate for x, rate in zip(state, rates(*middle, *held), strict=True)]
    return np.array(states)


def steps(samples: int, dwell: int, low: float, high: float, generator: Generator) -> np.ndarray:
    return np.repeat(generator.uniform(low, high, samples // dwell + 1), dwell)[:samples]


def smooth_noise(samples: int, top: float, generator: Generator) -> np.ndarray:
    """Of unit variance, up to `top` cycles a sample."""
    values = signal.sosfilt(signal.butter(6, 2 * top, output="sos"), generator.normal(size=samples + 500))[
        500:
    ]
    return values / values.std()


def measured(
    u: np.ndarray, y: np.ndarray, fs: float, generator: Generator, white: float, drift: float
) -> Record:
    """With white noise and a slow disturbance, as shares of the output."""
    slow = signal.lfilter([1.0], [1.0, -0.97], generator.normal(size=len(y)))
    return Record(u, y + y.std() * (white * generator.normal(size=len(y)) + drift * slow / slow.std()), fs)


def belt_drive(generator: Generator) -> Record:
    """A motor and an elastic belt, whose pulse counter does not see the direction."""
    u = steps(1000, 5, -1.0, 2.0, generator)
    x = integrated(lambda w, v, a, u: (8 * (u - w), a, 500 * (w - v) - 9 * a), (0, 0, 0), u, 0.02)
    return measured(u, np.abs(x[:, 1]), 50.0, generator, 0.02, 0.02)


def diode_circuit(generator: Generator) -> Record:
    """Two filters with a one-sided limiter between them."""
    u = smooth_noise(12_000, 0.15, generator)
    x = signal.lfilter(*signal.cheby1(2, 0.5, 0.16), u)
    y = signal.lfilter(*signal.butter(2, 0.1), np.where(x > 0.2, 0.2 + 0.3 * np.tanh((x - 0.2) / 0.3), x))
    return measured(u, y, 1000.0, generator, 0.003, 0.0)


def heat_exchanger(generator: Generator) -> Record:
    """The flow sets both the gain and the speed of four cells in a row."""
    u = steps(3000, 3, 0.1, 0.7, generator)

    def rates(*values: float) -> list[float]:
        *cells, flow = values
        return [
            2 * flow * (before - x) + 0.15 * (120 - x) for before, x in zip([60, *cells], cells, strict=False)
        ]

    return measured(u, integrated(rates, (70, 78, 85, 90), u, 1.0)[:, 3], 1.0, generator, 0.02, 0.05)


def stirred_reactor(generator: Generator) -> Record:
    """An exothermic reaction's concentration, from the coolant's flow."""
    u = steps(4000, 10, 92.0, 108.0, generator)

    def rates(c: float, t: float, flow: float) -> tuple[float, float]:
        reaction = 7.2e10 * c * exp(-1e4 / t)
        return 1 - c - reaction, 350 - t + 200 * reaction + 0.01 * flow * (1 - exp(-700 / flow)) * (350 - t)

    return measured(u, integrated(rates, (0.088, 441.2), u, 0.1)[:, 0], 10.0, generator, 0.005, 0.0)


def neutralisation(generator: Generator) -> Record:
    """The pH of a buffered tank, from the flows of acid and base."""
    u = np.column_stack([steps(1600, dwell, 0.6, 1.4, generator) for dwell in (23, 17)])
    x = integrated(
        lambda x, m, acid, base: (0.05 * (base - acid - (acid + base) * x), x - m), (0, 0), u, 1.0, 4
    )
    return measured(
        u,
        np.array([7 + 2 * log10(20 * e + sqrt(400 * e * e + 1)) for e in x[:, 1]]),
        1.0,
        generator,
        0.02,
        0.02,
    )


def damper(generator: Generator) -> Record:
    """A hysteretic damper's force, from its velocity."""
    u = smooth_noise(4000, 0.03, generator)
    z = integrated(lambda z, v: (60 * (v - 0.7 * abs(v) * z - 0.3 * v * abs(z)),), (0,), u, 0.005)[:, 0]
    return measured(u, 60 * z + 12 * u, 200.0, generator, 0.02, 0.02)


def gear_motor(generator: Generator) -> Record:
    """A motor's speed, with a dead zone in its driver, friction, and a filter on its tachometer."""
    u = steps(1600, 25, -6.0, 6.0, generator)

    def rates(w: float, seen: float, u: float) -> tuple[float, float]:
        return 40 * copysign(max(abs(u) - 1.5, 0.0), u) - 4 * w - 25 * tanh(w), 40 * (w - seen)

    return measured(u, integrated(rates, (0, 0), u, 0.02)[:, 1], 50.0, generator, 0.02, 0.01)


def heated_rod(generator: Generator) -> Record:
    """Heat, which goes with the square of the voltage, diffuses through six cells to a sensor."""
    u = steps(800, 40, 2.0, 12.0, generator)

    def rates(*values: float) -> list[float]:
        *x, volts = values
        flows = [0.05 * volts**2, *(0.5 * (a - b) for a, b in zip(x, x[1:], strict=False)), 0.0]
        return [flows[i] - flows[i + 1] - 0.015 * (t - 20) - 1e-4 * (t - 20) ** 2 for i, t in enumerate(x)]

    return measured(u, integrated(rates, (35,) * 6, u, 2.0)[:, 3], 0.5, generator, 0.01, 0.03)


def flexible_arm(generator: Generator) -> Record:
    """The speed of a motor that drives a load through a spring. It is nearly linear."""
    u = smooth_noise(2000, 0.12, generator)

    def rates(w: float, twist: float, v: float, torque: float) -> tuple[float, ...]:
        return 10 * torque - 1.5 * w - 0.3 * tanh(5 * w) - 400 * twist, w - v, 300 * twist - 0.8 * v

    return measured(u, integrated(rates, (0, 0, 0), u, 0.01)[:, 0], 100.0, generator, 0.02, 0.03)


def sticky_valve(generator: Generator) -> Record:
    """A level behind a valve with backlash and an equal-percentage curve, and a pipe's dead time."""
    u, stem = steps(2000, 30, 20.0, 80.0, generator), [50.0]
    for wanted in u:
        stem.append(min(max(stem[-1], wanted - 3), wanted + 3))
    late = np.r_[[50.0] * 3, stem][: len(u)]
    x = integrated(
        lambda q, h, stem: (0.4 * (15 ** (stem / 100) - q), 0.1 * (q - sqrt(h))), (3.9, 15), late, 2.0
    )
    return measured(u, x[:, 1], 0.5, generator, 0.02, 0.03)


def halves(rig: Callable[[Generator], Record], seed: int) -> Split:
    record = rig(np.random.default_rng(seed))
    return split_at(record, len(record) // 2)


# Each gives a `Split` from a seed.
DEVELOPMENT = {
    rig.__name__: partial(halves, rig)
    for rig in (
        belt_drive,
        diode_circuit,
        heat_exchanger,
        stirred_reactor,
        neutralisation,
        damper,
        gear_motor,
        heated_rod,
        flexible_arm,
        sticky_valve,
    )
}
