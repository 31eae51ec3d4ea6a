"""Plants for the study of formulas. Each but `random_curve` has a closed form."""

from collections.abc import Callable, Sequence
from math import atan, cos, exp, log, sin, sinh, sqrt, tanh

import numpy as np
from scipy.special import erf

from torchlpv.simulation import System, record_experiment


def plant(
    function: Callable[..., float],
    order: int,
    rms: float = 1.0,
    top: float = 0.5,
    offset: float = 0.0,
    initial: Sequence[float] = (),
) -> System:
    return System(function, order, record=record_experiment(rms, top, offset, initial))


def clip(x: float, limit: float) -> float:
    return min(max(x, -limit), limit)


def random_curve(seed: int) -> System:
    """A plant with one curve that is a sum of many sines, in y, dy or u by turns."""
    generator = np.random.default_rng(seed)
    rates = generator.normal(size=40) / generator.uniform(0.3, 0.9)
    phases, sizes = generator.uniform(0, 2 * np.pi, 40), generator.normal(size=40)
    grid = np.linspace(-8, 8, 3201)
    values = np.sin(np.outer(grid, rates) + phases) @ sizes
    # Its slope stays within ±1, so that the plant stays stable.
    table = (values / np.abs(np.gradient(values, grid)).max()).tolist()

    def curve(x: float) -> float:
        index, share = divmod((clip(x, 7.9) + 8) * 200, 1)
        return table[int(index)] * (1 - share) + table[int(index) + 1] * share

    functions = (
        lambda y, dy, u: -2 * y + 1.8 * curve(y) - 0.9 * dy + 2 * u,
        lambda y, dy, u: -2 * y - 1.2 * dy + curve(dy) + 2 * u,
        lambda y, dy, u: -2 * y - 0.9 * dy + 1.5 * u + 2 * curve(u),
    )
    return plant(functions[seed % 3], 2)


# fmt: off
DEVELOPMENT = {
    "pendulum": plant(lambda y, dy, u: -4 * sin(y) - 0.6 * dy - 0.8 * tanh(2 * dy) + 3 * u, 2, 0.8),
    "duffing": plant(lambda y, dy, u: -y - 0.7 * y**3 - 0.4 * dy + u, 2, 1.2),
    "enzyme": plant(lambda y, u: -2 * y / (0.7 + y) - 0.3 * y + u, 1, 0.6, 0.2, 1.9, (2,)),
    "diode": plant(lambda y, u: -0.5 * y - 0.2 * (exp(1.3 * y) - 1) + u, 1, 1.5, 0.3),
    "coulomb": plant(lambda y, dy, u: -2 * y - 0.5 * dy - 0.3 * tanh(40 * dy) + 2 * u, 2),
    "drag": plant(lambda y, dy, u: -1.5 * y - 0.2 * dy - 0.6 * dy * abs(dy) + 1.5 * u, 2),
    "tank": plant(lambda y, u: -0.9 * sqrt(abs(y)) + 0.8 * u, 1, 0.55, 0.1, 2.0, (3,)),
    "limiter": plant(lambda y, dy, u: -2 * y - dy + 2.5 * clip(u, 0.9), 2),
    "stribeck": plant(lambda y, dy, u: -1.5 * y - 0.5 * dy - dy / (1 + 3 * dy * dy) + u, 2, 0.9),
    "valve": plant(lambda y, dy, u: -3 * y - 2 * dy + 0.9 * exp(0.7 * u), 2),
    "van_der_pol": plant(lambda y, dy, u: -y + 0.5 * (1 - y * y) * dy + 2 * u + sin(2 * u), 2, 0.8),
    "cooling": plant(lambda y, u: -y * exp(0.5 * u) + u, 1, 0.7, 0.4),
    "varying_damper": plant(lambda y, dy, u: -y - (0.9 - 0.5 * cos(1.5 * y)) * dy + u, 2),
    "cable": plant(lambda y, dy, u: -2 * y + y / sqrt(1 + 2 * y * y) - 0.8 * dy + sin(u), 2),
    "solenoid": plant(lambda y, dy, u: -2 * y - 0.8 * dy + 2 * u / (1 + 0.6 * y * y), 2),
    "controller": plant(lambda y, dy, u: -0.6 * y - 0.4 * dy + 0.5 * u + tanh(u - y - 0.7 * dy), 2),
    "phase_lock": plant(lambda y, u: -0.4 * y + 1.5 * sin(u - y), 1, 0.8),
    "backlash": plant(lambda y, dy, u: -0.8 * y - 3 * (y - clip(y, 0.6)) - 0.6 * dy + 1.5 * u, 2),
    "dry_friction": plant(
        lambda y, dy, u: -2 * y - 0.4 * dy - tanh(25 * dy) * (0.25 + 0.2 * exp(-4 * dy * dy)) + 2 * u, 2),
    "hill": plant(lambda y, u: -0.8 * y + 2 * u**3 / (2.5 + abs(u) ** 3), 1, 0.45, 0.2, 1.7, (1,)),
    "swing": plant(lambda y, dy, u: -5.2 * sin(y) - 0.5 * dy - 0.35 * dy * abs(dy) + 2.6 * u, 2, 0.9),
}
REPORTING = {
    # Rational
    "soft_spring": plant(lambda y, dy, u: -0.7 * y - 2.2 * y / (1 + 0.8 * y * y) - 0.7 * dy + 1.3 * u, 2),
    "uptake": plant(lambda y, u: -0.6 * y + 3.1 * u / (1.4 + u), 1, 0.7, 0.25, 2.6, (3,)),
    "soft_limit": plant(lambda y, dy, u: -2.6 * y - 1.1 * dy + 3.4 * u / (1 + 0.9 * abs(u)), 2),
    "magnet": plant(lambda y, dy, u: -3.2 * y - 0.9 * dy + 14 / (4.5 + y) ** 2 + 1.6 * u, 2),
    "repressor": plant(lambda y, u: -0.9 * y + 1.7 / (1 + 1.3 * y * y) + u, 1, 1.3, 0.3),
    # Exponential
    "toda": plant(lambda y, dy, u: -1.9 * (exp(0.8 * y) - 1) - 0.7 * dy + 1.1 * u, 2, 0.9),
    "morse": plant(lambda y, dy, u: 5 * (exp(-1.2 * y) - exp(-0.6 * y)) - 0.5 * y - 0.9 * dy + u, 2),
    "well": plant(lambda y, dy, u: -0.9 * y - 2.1 * y * exp(-0.9 * y * y) - 0.6 * dy + 1.2 * u, 2),
    "quick_valve": plant(lambda y, u: -0.7 * y + 2.3 * (1 - exp(-0.55 * u)), 1, 0.8, 0.3, 2.0, (2,)),
    "neuron": plant(lambda y, u: -1.1 * y + 2.4 / (1 + exp(1.2 - 2.1 * u)), 1, 1.0, 0.4),
    "bushing": plant(lambda y, dy, u: -1.3 * sinh(1.4 * y) - 0.8 * dy + 1.9 * u, 2),
    # Friction
    "slide": plant(lambda y, dy, u: -1.7 * y - 0.35 * dy - 0.45 * tanh(12 * dy) + 1.8 * u, 2),
    "bearing": plant(lambda y, dy, u: -2.4 * y - 0.3 * dy - 0.5 * atan(6 * dy) + 2.2 * u, 2),
    "damper": plant(lambda y, dy, u: -1.8 * y - 0.85 * dy * abs(dy) ** 0.6 + 1.7 * u, 2),
    "rayleigh": plant(lambda y, dy, u: -1.4 * y + 0.3 * dy - 0.45 * dy**3 + 1.2 * u, 2),
    # Other curves
    "end_stop": plant(lambda y, dy, u: -1.2 * y - 4.5 * max(y - 0.5, 0) - 0.7 * dy + 1.4 * u, 2),
    "overlap": plant(lambda y, dy, u: -2.2 * y - 1.3 * dy + 2.7 * (u - clip(u, 0.45)), 2),
    "tumour": plant(lambda y, u: -0.45 * y * log(abs(y) / 1.5) + u, 1, 0.8, 0.15, 1.6, (4,)),
    "error_function": plant(lambda y, dy, u: -1.6 * y - 0.9 * dy + 2.0 * float(erf(0.8 * u)), 2),
    # Two variables
    "cart": plant(lambda y, dy, u: -4.4 * sin(y) - 0.9 * dy + 2.8 * u * cos(y), 2, 1.0),
    "exchanger": plant(lambda y, u: -1.2 * y + 0.45 * u * (2.5 - y), 1, 0.9, 0.3),
    "hunt_crossley": plant(lambda y, dy, u: -1.6 * y - 0.3 * dy - 0.8 * abs(y) * dy + 1.5 * u, 2),
    "bead": plant(lambda y, dy, u: -2.1 * y - 0.5 * y * dy * dy - 0.7 * dy + 1.3 * u, 2),
    "eddy_brake": plant(lambda y, dy, u: -1.3 * y - 0.3 * dy - 1.2 * dy / (1 + 1.5 * y * y) + 1.4 * u, 2),
    "throttle": plant(lambda y, u: -1.4 * y + 1.6 * u * exp(-0.35 * y), 1, 0.5, 0.4),
}
# fmt: on
