"""Coupled systems without an input: Lorenz's two, and a double pendulum."""

from math import cos, sin

from scripts.catalogue.coupled import driven, named
from torchlpv.simulation import Experiment, System

GRAVITY = 9.81

LORENZ = driven(
    [
        (1, lambda y1, y2: 10 * (y2 - y1), ""),
        (1, lambda y1, y2, y3: y1 * (28 - y3) - y2, "y1,y3"),
        (1, lambda y1, y2, y3: y1 * y2 - 8 / 3 * y3, "y1,y2"),
    ],
    Experiment(100.0, 5000, None, settle=5.0, initial=[-8, 7, 27]),
)


def lorenz96(states: int = 10, forcing: float = 8.0) -> System:
    """Lorenz's ring of four or more states: dyᵢ = (yᵢ₊₁ − yᵢ₋₂) yᵢ₋₁ − yᵢ + forcing."""

    def rate(ahead: float, far_behind: float, behind: float, own: float) -> float:
        return (ahead - far_behind) * behind - own + forcing

    equations = []
    for i in range(states):
        names = [f"y{(i + offset) % states + 1}" for offset in (1, -2, -1, 0)]
        equations.append((1, named(rate, names), ",".join(sorted(names[:3], key=lambda x: int(x[1:])))))
    initial = [forcing + 1, *[forcing] * (states - 1)]
    return driven(equations, Experiment(100.0, 5000, None, settle=10.0, initial=initial))


def swing(y1: float, dy1: float, y2: float, dy2: float) -> tuple[float, float]:
    """The angular accelerations of two equal point masses on rods of 1 m. Both angles are from below."""
    c, s = cos(y1 - y2), sin(y1 - y2)
    upper = -s * dy2**2 - 2 * GRAVITY * sin(y1)
    lower = s * dy1**2 - GRAVITY * sin(y2)
    return (upper - c * lower) / (2 - c * c), (2 * lower - c * upper) / (2 - c * c)


# It is let go from high up, and slowly loses its energy in the two bearings.
DOUBLE_PENDULUM = driven(
    [
        (2, lambda y1, dy1, y2, dy2: swing(y1, dy1, y2, dy2)[0] - 0.04 * dy1, "y1,dy1,y2,dy2"),
        (2, lambda y1, dy1, y2, dy2: swing(y1, dy1, y2, dy2)[1] - 0.04 * dy2, "y1,dy1,y2,dy2"),
    ],
    Experiment(50.0, 3000, None, initial=[1.5, 0, 0.9, 0]),
)

DEVELOPMENT = {"lorenz": LORENZ, "lorenz96": lorenz96(), "double_pendulum": DOUBLE_PENDULUM}
