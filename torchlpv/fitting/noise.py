"""Noise that grows with the reading, as a sensor's often does.

Taken for constant, it makes spurious terms significant where the output is large, and hides true ones where
it is small.
"""

from dataclasses import replace

import numpy as np

from torchlpv.fitting.output_error import Fit, descend
from torchlpv.fitting.runs import Runs

# The variance is ∝ floor + y², with the floor among these shares of the mean of y².
FLOORS = np.geomspace(1e-4, 1e2, 25)
# Constant noise stands unless it trails by this many nats.
LEAD = 12.0
# The weights and the fit are renewed in turn, until no weight changes by this factor or at most this often.
SETTLED, MOST_ROUNDS = 1.5, 3


def with_noise_weights(runs: Runs) -> Fit | None:
    """The runs' model, fitted with each sample's own noise. None if the noise is constant or known."""
    found = None
    for _ in range(MOST_ROUNDS):
        trial = replace(runs, data=replace(runs.data, noise_weights=_noise_weights(runs)))
        if np.abs(np.log(trial.noise_weights / runs.noise_weights)).max() < np.log(SETTLED):
            break
        if not (fit := descend(trial)).usable:
            break
        found, runs = fit, fit.runs
    return found


def _noise_weights(runs: Runs) -> tuple[np.ndarray, ...]:
    levels = [_neighbours(stretch.y**2) for stretch in runs.data.stretches]
    own = np.concatenate([levels[x.stretch][x.start : x.stop] for x in runs.windows])
    sizes = own.mean(0)
    floors = np.array(list(map(_floor, (runs.residual / runs.noise_weights).T, (own / sizes).T)))
    return tuple(np.sqrt((1 + 1 / floors) / (1 + level / sizes / floors)) for level in levels)


def _neighbours(squares: np.ndarray) -> np.ndarray:
    """The mean of each sample's two neighbours. A weight from its own noise would bias the fit."""
    padded = np.pad(np.where(np.isnan(squares), np.nanmean(squares, 0), squares), ((1, 1), (0, 0)), "reflect")
    return (padded[2:] + padded[:-2]) / 2


def _floor(residual: np.ndarray, levels: np.ndarray) -> float:
    """The residual's jitter shows how the noise grows. Its slow part is misfit, and adds to the floor."""
    jitter = np.diff(residual, 2) ** 2 / 6
    seen = np.isfinite(jitter)
    jitter, levels, squares = jitter[seen], levels[1:-1][seen], residual[1:-1][seen] ** 2
    if not jitter.any():
        return np.inf
    shapes = FLOORS[:, None] + levels
    scales = (jitter / shapes).mean(1)
    # Second differences overlap, so that two are worth about one sample.
    leads = len(jitter) / 4 * (np.log(jitter.mean() / scales) - np.log(shapes).mean(1))
    if leads.max() < LEAD:
        return np.inf
    variances = scales[leads.argmax()] * shapes
    return float(FLOORS[(squares / variances + np.log(variances)).sum(1).argmin()])
