"""Even time grids, and interpolating a signal between its samples to put it on one."""

from collections.abc import Callable

import numpy as np

from torchlpv.data import limits

Curve = Callable[[np.ndarray], np.ndarray]

# What every notice of resampling says, by which a pair knows that a record's rate was a free choice.
RESAMPLED = "resampled to"
# A perturbation of 0.1 % needs errors near 1e-6, which a cubic does not reach.
DEGREE = 5
# A spline that leaves the samples' range by this share of it is ringing at an edge.
OVERSHOOT = 0.05
# Enough samples to tell which interpolation suits a signal.
TRIAL_SAMPLES = 20_000
# A step this much shorter than one nearby is crowded. Its sample is redundant if the spline through the
# others meets it within the second share of the signal's range, which covers values of four digits.
CROWDED = 0.1
REDUNDANT = 1e-3


def spline(time: np.ndarray, values: np.ndarray) -> Curve:
    """The smooth curve through `values` (N, ...)."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(time, values, k=DEGREE if len(time) > DEGREE else 1)


def even_times(span: float, fs: float, source: str) -> np.ndarray:
    """Times at the rate `fs` from 0 to `span`."""
    samples = int(min(span * fs * (1 + 1e-12), 1e18)) + 1
    limits.check_table(samples, 1, f"{source}, at {fs:g} Hz,")
    return np.arange(samples) / fs


def fit_grid(time: np.ndarray, slots: np.ndarray | None = None) -> tuple[float, np.ndarray]:
    """The step of the nearest even grid, and each time's offset from it. `slots` index that grid."""
    index = np.arange(len(time)) - (len(time) - 1) / 2 if slots is None else slots - slots.mean()
    # Fitting what the end points leave keeps the sums small, and so the last digits right.
    rough = (time[-1] - time[0]) / (index[-1] - index[0])
    offsets = time - time[0]
    offsets -= rough * index
    offsets -= offsets.mean()
    correction = (index @ offsets) / (index @ index)
    offsets -= correction * index
    return float(rough + correction), offsets


def resample(time: np.ndarray, values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """A signal (N,) on `grid`: by a spline if it is smooth, and without overshoot if it has edges.

    A point of the grid whose nearest sample is missing (NaN) is missing too.
    """
    known = ~np.isnan(values)
    if known.all():
        return _interpolate(time, values, grid)
    nearest = np.searchsorted((time[1:] + time[:-1]) / 2, grid)
    wanted = known[nearest]
    result = np.full(len(grid), np.nan)
    if known.sum() > 1 and wanted.any():
        result[wanted] = _interpolate(time[known], values[known], grid[wanted])
    return result


def roughness(values: np.ndarray) -> float:
    """The size of the fourth differences, which errors in the sampling instants raise. 0 if unknown."""
    differences = np.abs(np.diff(values, min(4, len(values) - 1)))
    known = differences[~np.isnan(differences)]
    return float(known.mean()) if known.size else 0.0


def _interpolate(time: np.ndarray, values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    from scipy.interpolate import PchipInterpolator

    size, step = np.abs(values).max() or 1.0, (time[-1] - time[0]) / len(time)
    time, grid, values = time / step, grid / step, values / size
    try:
        knots = _spline_knots(time, values)
        trial = slice(0, min(TRIAL_SAMPLES, knots.sum() - 1) // 2 * 2 + 1)
        t, x = time[knots][trial], values[knots][trial]
        errors = [np.std(fit(t[::2], x[::2])(t[1::2]) - x[1::2]) for fit in (spline, PchipInterpolator)]
        # Noise alone makes the spline's error up to about twice the other's.
        if errors[0] <= 3 * errors[1]:
            smooth = spline(time[knots], values[knots])(grid)
            margin = (1 + OVERSHOOT) * np.ptp(values)
            if np.ptp(np.r_[smooth, values.min(), values.max()]) <= margin:
                return size * smooth
        return size * PchipInterpolator(time, values)(grid)
    except (ValueError, np.linalg.LinAlgError):
        # Steps that differ by many orders of magnitude make the fits singular.
        return size * np.interp(grid, time, values)


def _spline_knots(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which samples to pass a spline through: not those that crowd a neighbour and add nothing to it.

    A solver starts with tiny steps, and a spline through these magnifies the rounding of their values.
    """
    from scipy.ndimage import rank_filter

    steps = np.diff(time)
    # The third longest step nearby, since a hole or two say nothing of the usual step.
    crowded = steps < CROWDED * rank_filter(steps, -3, 2 * DEGREE + 1, mode="mirror")
    knots = np.r_[True, ~crowded]
    if crowded[-1]:
        knots[np.flatnonzero(knots)[-1]], knots[-1] = False, True
    if crowded.any() and knots[0] and knots.sum() > DEGREE:
        missed = spline(time[knots], values[knots])(time[~knots]) - values[~knots]
        if np.abs(missed).max() <= REDUNDANT * np.ptp(values):
            return knots
    return np.ones(len(time), dtype=bool)
