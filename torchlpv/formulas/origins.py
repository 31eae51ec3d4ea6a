"""The points about which closed forms are written.

A law such as √y needs the signal's own zero. A spring's cubic needs its rest level, wherever the sensor's
zero is. So where the two differ, forms are sought about both.
"""

from math import floor, log10

import numpy as np

from torchlpv.model.fitted import FittedEquations
from torchlpv.model.simulation.steady_state import resting_state

# A rest level within this share of the data's range from zero counts as zero.
NEGLIGIBLE = 0.003
# A zero that lies this many ranges from the data leaves no trace in a curve's shape.
FAR = 30.0


def rest_point(fitted: FittedEquations) -> np.ndarray:
    """(variables,): the model's equilibrium when all inputs are zero."""
    point = np.zeros(len(fitted.equations.names))
    point[: fitted.equations.order] = resting_state(fitted, np.zeros(fitted.equations.columns))
    return point


def origins(rest: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[np.ndarray]:
    """One or two origins, for variables that cover this box and have these values at `rest`."""
    shifted = np.array([_level(*each) for each in zip(rest, lower, upper, strict=True)])
    if not shifted.any():
        return [shifted]
    return [np.where(np.abs(shifted) > FAR * (upper - lower), shifted, 0.0), shifted]


def _level(rest: float, low: float, high: float) -> float:
    """The rest level if the data covers it. Otherwise zero, or a round number in the middle of the data."""
    width = high - low
    if not width > 0:
        return 0.0
    decimals = -floor(log10(width))
    if low <= rest <= high and abs(rest) > NEGLIGIBLE * width:
        return round(float(rest), decimals + 5)
    is_near_zero = low - NEGLIGIBLE * width <= 0 <= high + NEGLIGIBLE * width
    is_far = abs(low + high) / 2 > FAR * width
    if is_near_zero or (rest == 0 and not is_far):
        return 0.0
    return round(float(low + high) / 2, decimals + 1)
