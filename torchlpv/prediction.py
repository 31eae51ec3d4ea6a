"""Linear prediction, which continues a signal past its ends so that filters and splines meet no edge."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import dtbsv

# Noise of this relative size keeps the predictor of a perfectly clean signal well conditioned.
DITHER = 1e-8


def predictor(values: np.ndarray, order: int) -> np.ndarray:
    """(order + 1,): the denominator of a stable autoregressive model of `values` (N,), by Burg's method.

    A parabolic taper removes the method's bias on sinusoids.
    """
    values = values / (np.abs(values).max() or 1.0) + DITHER * np.random.default_rng(0).normal(
        size=len(values)
    )
    forward, backward, denominator = values[1:], values[:-1], np.ones(1)
    for _ in range(order):
        position = (np.arange(len(forward)) + 0.5) / len(forward)
        taper = position * (1 - position)
        reflection = -2 * (taper @ (forward * backward)) / (taper @ (forward**2 + backward**2))
        denominator = np.append(denominator, 0.0)
        denominator = denominator + reflection * denominator[::-1]
        forward, backward = (forward + reflection * backward)[1:], (backward + reflection * forward)[:-1]
    return denominator


def predicted(denominator: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The `count` samples that follow `values`. They are linear in the values."""
    return np.nan_to_num(all_pole(denominator, np.zeros(count), values[-len(denominator) :]))


def all_pole(denominator: ArrayLike, drive: np.ndarray, past: ArrayLike = (0.0,)) -> np.ndarray:
    """(N,): `drive` through the filter 1 / `denominator`, whose outputs before were `past`, oldest first.

    It is a banded triangular solve. SciPy's lfilter does the same, but takes half a second to import.
    """
    poles, right = np.asarray(denominator, float), np.array(drive, float)
    carried = np.convolve(np.asarray(past, float), poles)[np.size(past) :][: len(right)]
    right[: len(carried)] -= carried
    return dtbsv(len(poles) - 1, np.tile(poles, (len(right), 1)).T, right, lower=1) if len(right) else right
