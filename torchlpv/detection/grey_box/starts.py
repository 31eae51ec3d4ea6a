"""Values for named parameters, of which nothing is known, not even their sign or their size."""

from collections.abc import Callable, Sequence

import numpy as np

from torchlpv.solvers.least_squares import least_squares

# Each parameter is scanned over these sizes and both signs, and then near its best value by these factors.
SIZES, FACTORS = np.geomspace(1e-7, 1e7, 57), np.geomspace(0.4, 2.5, 21)
# A descent ends after this many steps, or when a step promises less than this share of the squared residual.
MOST_STEPS, TOLERANCE = 50, 1e-6
# What an undefined residual counts as.
UNDEFINED = 1e100

# The residuals (rows, trials) for values (parameters, trials).
Residuals = Callable[[np.ndarray], np.ndarray]


def scanned(residuals: Residuals, count: int, landmarks: Sequence[float] = ()) -> np.ndarray:
    """The least-squares values of `count` parameters, from scans of one at a time and then a descent.

    The scans also try the `landmarks`, which are values that a shift inside a function may have.
    """
    if not count:
        return np.zeros(0)

    def scan(values: np.ndarray, i: int, options: np.ndarray) -> np.ndarray:
        """The values with the best of the `options` for parameter `i`. Of equal ones, the first wins."""
        trials = np.tile(values[:, None], len(options) + 1)
        trials[i, 1:] = options
        costs = _costs(residuals, trials)
        return trials[:, int((costs <= costs.min() * (1 + 1e-9)).argmax())]

    # Of two signs that fit alike, the positive is the one that users mean.
    sizes = np.concatenate([SIZES, np.abs(landmarks)])
    forwards, found = list(range(count)), []
    # Several parameters are scanned twice each, once in their order and once in the opposite one.
    for order in [forwards] if count == 1 else [2 * forwards, 2 * forwards[::-1]]:
        values = np.ones(count)
        for i in order:
            values = scan(values, i, np.concatenate([sizes, -sizes]))
            values = scan(values, i, values[i] * FACTORS)
        found.append(refined(residuals, values))
    return found[int(_costs(residuals, np.array(found).T).argmin())]


def refined(residuals: Residuals, values: np.ndarray) -> np.ndarray:
    """The least-squares values nearest to these. The descent moves each in units of its own size."""
    if not len(values):
        return values
    sizes = np.where(values, np.abs(values), 1.0)

    def finite(trials: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(residuals(trials * sizes[:, None]), nan=UNDEFINED).clip(
                -UNDEFINED, UNDEFINED
            )

    def slopes(shares: np.ndarray, _: np.ndarray, step: float = 1e-6) -> np.ndarray:
        both = finite(shares[:, None] + step * np.eye(len(shares), len(shares) + 1, 1))
        return (both[:, 1:] - both[:, :1]) / step

    found = least_squares(
        lambda x: finite(x[:, None])[:, 0],
        slopes,
        values / sizes,
        most_steps=MOST_STEPS,
        tolerance=TOLERANCE,
    )
    return found.last.x * sizes


def _costs(residuals: Residuals, trials: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.sum(residuals(trials) ** 2, axis=0), nan=np.inf, posinf=np.inf)
