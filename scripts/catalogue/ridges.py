"""Plants with a ridge term: a curve of one weighted sum of variables."""

from collections.abc import Callable
from math import atan, sin, sinh, tanh

from torchlpv.simulation import Multisine, System, pair_experiment, record_experiment


def ridge(function: Callable[..., float], order: int, block: str, rms: float = 1.0) -> System:
    pair = pair_experiment(Multisine(rms, (0.05, 0.2)), 0.5)
    return System(function, order, [block.split()], 2, pair, record_experiment(rms, 0.5))


# fmt: off
DEVELOPMENT = {
    "spring": ridge(lambda y, dy, u: -0.5 * y - 0.6 * dy + 0.8 * (u - y) + 0.4 * (u - y) ** 3, 2, "y u", 0.7),
    "phase": ridge(lambda y, dy, u: -0.5 * y - 0.8 * dy + 1.5 * sin(u - y), 2, "y u", 0.8),
    "controller": ridge(lambda y, dy, u: -y - 0.5 * dy + u - 0.9 * tanh(y + 1.2 * dy), 2, "y dy"),
    "mount": ridge(lambda y, dy, u: -0.7 * y - 0.7 * dy + 0.9 * sinh(1.2 * (u - y)), 2, "y u", 0.7),
    "servo": ridge(
        lambda y, dy, u: -0.5 * y - 0.6 * dy + 1.5 * tanh(0.9 * u - 0.8 * y - 0.5 * dy), 2, "y dy u"),
}
REPORTING = {
    "shaft": ridge(
        lambda y, dy, u: -0.4 * y - 0.9 * dy + (u - 0.6 * y) * (1 + 0.5 * (u - 0.6 * y) ** 2), 2, "y u", 0.6),
    "synchroniser": ridge(lambda y, u: -0.5 * y + 0.3 * u + 1.2 * sin(1.3 * u - y), 1, "y u", 0.9),
    "generator": ridge(
        lambda y, dy, u: -0.8 * y - 0.7 * dy + 0.4 * u + 1.4 * sin(u - y + 0.4), 2, "y u", 0.8),
    "autopilot": ridge(
        lambda y, dy, u: -0.8 * y - 0.5 * dy + 0.4 * u + 1.2 * atan(1.2 * u - y - 0.9 * dy), 2, "y dy u"),
}
# fmt: on
