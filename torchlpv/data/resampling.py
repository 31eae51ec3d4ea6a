"""Signals between their samples."""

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


def spline(time: np.ndarray, values: np.ndarray) -> Curve:
    """The smooth curve through `values` (N, ...)."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(time, values, k=DEGREE if len(time) > DEGREE else 1)


def even_times(span: float, fs: float, source: str) -> np.ndarray:
    """Times at the rate `fs` from 0 to `span`."""
    samples = int(min(span * fs * (1 + 1e-12), 1e18)) + 1
    limits.check_table(samples, 1, f"{source}, at {fs:g} Hz,")
    return np.arange(samples) / fs


def resample(time: np.ndarray, values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """A signal (N,) on `grid`: by a spline if it is smooth, and without overshoot if it has edges."""
    from scipy.interpolate import PchipInterpolator

    size, step = np.abs(values).max() or 1.0, (time[-1] - time[0]) / len(time)
    time, grid, values = time / step, grid / step, values / size
    trial = slice(0, min(TRIAL_SAMPLES, len(time) - 1) // 2 * 2 + 1)
    t, x = time[trial], values[trial]
    try:
        errors = [np.std(fit(t[::2], x[::2])(t[1::2]) - x[1::2]) for fit in (spline, PchipInterpolator)]
        # Noise alone makes the spline's error up to about twice the other's.
        if errors[0] <= 3 * errors[1]:
            smooth = spline(time, values)(grid)
            if np.ptp(smooth) <= (1 + OVERSHOOT) * np.ptp(values):
                return size * smooth
        return size * PchipInterpolator(time, values)(grid)
    except (ValueError, np.linalg.LinAlgError):
        # Steps that differ by many orders of magnitude make the fits singular.
        return size * np.interp(grid, time, values)


def roughness(values: np.ndarray) -> float:
    """The size of the fourth differences, which errors in the sampling instants raise."""
    return float(np.abs(np.diff(values, min(4, len(values) - 1))).mean())
