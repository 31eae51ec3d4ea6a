"""Plants with one output on which the search for a structure was not tuned."""

from collections.abc import Callable, Sequence
from math import atan, cos, exp, sin, sinh, sqrt

from torchlpv.simulation import Sine, System, pair_experiment, record_experiment


def plant(
    function: Callable[..., float], order: int, blocks: Sequence[Sequence[str]], rms: float, frequency: float
) -> System:
    top = 4 * frequency
    return System(
        function, order, blocks, 2, pair_experiment(Sine(rms, frequency), top), record_experiment(rms, top)
    )


# The search for formulas was developed on these.
DEVELOPMENT = {
    "cooling": plant(lambda y, u: -y * exp(0.5 * u) + u, 1, [("y", "u")], 0.7, 0.1),
    "stribeck": plant(
        lambda y, dy, u: -1.5 * y - 0.5 * dy - dy / (1 + 3 * dy * dy) + u, 2, [("dy",)], 0.9, 0.13
    ),
    "varying_damper": plant(
        lambda y, dy, u: -y - (0.9 - 0.5 * cos(1.5 * y)) * dy + u, 2, [("y", "dy")], 0.6, 0.1
    ),
    "cable": plant(
        lambda y, dy, u: -2 * y + y / sqrt(1 + 2 * y * y) - 0.8 * dy + sin(u), 2, [("y",), ("u",)], 1.0, 0.12
    ),
}
REPORTING = {
    "leaky_valve": plant(lambda y, u: -0.8 * y + atan(2 * u), 1, [("u",)], 0.8, 0.1),
    "rubber_mount": plant(lambda y, dy, u, du: -sinh(y) - 0.7 * dy + u + 0.5 * du, 2, [("y",)], 1.0, 0.11),
    "notch": plant(lambda y, dy, u, d2u: -2 * y - dy + 2 * u + 0.6 * d2u, 2, [], 1.0, 0.12),
    "servo": plant(
        lambda y, dy, d2y, u: -y - 2 * dy - 0.8 * atan(2 * dy) - 2 * d2y + u, 3, [("dy",)], 1.2, 0.1
    ),
}
