"""The integrator's two Runge–Kutta pairs. In both, the last stage is the solution at the step's end.

The explicit one is Dormand and Prince's pair of orders 5 and 4 (J. Comput. Appl. Math. 6, 1980). The one for
stiff equations is Kennedy and Carpenter's L-stable, diagonally implicit pair of orders 4 and 3,
ARK4(3)6L[2]SA (Appl. Numer. Math. 44, 2003).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_DORMAND_PRINCE = [
    [0.0],
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
]
_DORMAND_PRINCE_EMBEDDED = [5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40]
_KENNEDY_CARPENTER = [
    [0.0],
    [1 / 4, 1 / 4],
    [8611 / 62500, -1743 / 31250, 1 / 4],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4],
    [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912, 1 / 4],
    [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4],
]
_KENNEDY_CARPENTER_EMBEDDED = [
    *(4586570599 / 29645900160, 0, 178811875 / 945068544),
    *(814220225 / 1159782912, -3700637 / 11593932, 61727 / 225920),
]


class Tableaus(NamedTuple):
    """Butcher's tableaus, with the explicit pair first on each axis. Both are padded to seven stages."""

    stages: np.ndarray  # (2,): how many each has
    matrix: np.ndarray  # (2, 7, 7)
    times: np.ndarray  # (2, 7): where in the step each stage lies
    weights: np.ndarray  # (2, 7): of each stage's rate in the solution. The seventh is zero.
    errors: np.ndarray  # (2, 7): of each stage's rate in the estimate of the error


def _padded(rows: Sequence[Sequence[float]]) -> np.ndarray:
    return np.array([np.pad(np.array(row, float), (0, 7 - len(row))) for row in rows])


_MATRIX = np.array([_padded(_DORMAND_PRINCE), _padded([*_KENNEDY_CARPENTER, []])])
_WEIGHTS = _padded([_DORMAND_PRINCE[-1], _KENNEDY_CARPENTER[-1]])
TABLEAUS = Tableaus(
    np.array([len(_DORMAND_PRINCE), len(_KENNEDY_CARPENTER)]),
    _MATRIX,
    _MATRIX.sum(2),
    _WEIGHTS,
    _WEIGHTS - _padded([_DORMAND_PRINCE_EMBEDDED, _KENNEDY_CARPENTER_EMBEDDED]),
)
