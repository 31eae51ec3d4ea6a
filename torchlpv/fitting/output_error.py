"""Levenberg–Marquardt on the free run's error, for the weights, the dead times and the starting states.

A model whose run is lost, or whose fit stalls, is fitted by multiple shooting: on short windows, each from a
state of its own, and then on longer ones. A chaotic system stays at the longest horizon that it can follow.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from torchlpv.equations.equation import evenly_spaced
from torchlpv.fitting.families import Draft
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.runs import LOST, Runs, run_windows
from torchlpv.fitting.sensitivities import jacobian
from torchlpv.fitting.stretches import FOLDS, RunData

# The first horizon is this many radians of the output's RMS frequency, and each is this many times the last.
FIRST_TURN, HORIZON_GROWTH = 12.0, 4
# A model that is lost even there starts from shorter horizons, down to this many samples.
SHORTEST_HORIZON = 12
# Short horizons use at most this many windows, since each needs a fit of its state.
MOST_WINDOWS = 24
# A horizon over which a change of the state grows this much is too long to fit: the system is chaotic.
MOST_GROWTH = 300.0
# A fit has converged when a step promises less than this many nats, or this share of the squared error.
ENOUGH, ENOUGH_SHARE = 0.5, 2e-3
# One that ends with more nats than this still promised has stalled, as where a run passes near a saddle.
STALLED = 3.0
MOST_ITERATIONS, SHORT_ITERATIONS = 15, 4
# Marquardt's damping starts from the least of these, and a step is given up beyond the greatest.
DAMPINGS = (0.0, 1e-7, 1e-5, 1e-3, 3e-2, 1.0, 30.0)
# A standardised state and a delay in samples move freely within about this, which only keeps steps finite.
LOOSE = 100.0


class NormalEquations:
    """The fit, linearised about some runs. Each window's starting state is eliminated when it is solved."""

    def __init__(self, runs: Runs) -> None:
        self.runs, size = runs, runs.draft.size
        self.weights = 1 / (runs.variances * runs.inflations + runs.systematic)
        self.prior = np.append(np.ones(len(runs.draft.theta)), np.full(len(runs.draft.free), LOOSE**-2))
        # For each window: the weighted columns of the coordinates, the state and the residual.
        self.columns: list[np.ndarray] = []
        self._grams: list[np.ndarray] = []
        self.growth, start = 0.0, 0
        for run in runs.traces:
            slopes = jacobian(runs.draft, runs.data.stretches[run.window.stretch], run)
            self.growth = max(self.growth, np.abs(slopes[..., size:] / runs.data.deviations[:, None]).max())
            if runs.data.trust:
                slopes = slopes * runs.trust[start : start + len(slopes), :, None]
            residual, start = runs.residual[start : start + len(slopes)], start + len(slopes)
            columns = np.concatenate([slopes, np.nan_to_num(residual)[..., None]], 2)
            columns *= (np.isfinite(residual) * np.sqrt(self.weights))[..., None]
            folds = runs.data.folds[run.window.stretch][run.window.start : run.window.stop]
            parts = np.split(columns, np.searchsorted(folds, range(1, FOLDS)))
            flat = [part.reshape(-1, part.shape[2]) for part in parts]
            self.columns.append(columns)
            self._grams.append(np.array([part.T @ part for part in flat]))

    @property
    def usable(self) -> bool:
        return all(np.isfinite(gram).all() for gram in self._grams)

    @cached_property
    def enough(self) -> float:
        """The nats below which a step is not worth taking."""
        return max(ENOUGH, ENOUGH_SHARE * self.runs.cost(self.weights) * (self.runs.inflations.max() > WHITE))

    def reduced(
        self, damping: float = 0.0, without: int | None = None
    ) -> tuple[np.ndarray, list[np.ndarray], float]:
        """The Gram matrix of (coordinates, residual) once the states are fitted, leaving out a fold or none.

        Also each window's fit of those columns on its state's, and the squared error that this removes.
        """
        size, removed = self.runs.draft.size, 0.0
        total, regressions, outer = np.zeros((size + 1, size + 1)), [], np.r_[:size, -1]
        for grams in self._grams:
            gram = grams[np.arange(FOLDS) != without].sum(0)
            cross = gram[size:-1][:, outer]
            regressions.append(_solve(gram[size:-1, size:-1], LOOSE**-2, damping, cross))
            total += gram[np.ix_(outer, outer)] - cross.T @ regressions[-1]
            removed += cross[:, -1] @ regressions[-1][:, -1]
        return total, regressions, removed

    def projected(self) -> np.ndarray:
        """(samples × outputs, size + 1): the weighted columns and residual, once the states are fitted."""
        size, regressions = self.runs.draft.size, self.reduced()[1]
        parts = [
            np.delete(x, slice(size, -1), 2) - x[..., size:-1] @ each
            for x, each in zip(self.columns, regressions, strict=True)
        ]
        return np.concatenate(parts).reshape(-1, size + 1)

    def step(
        self, damping: float = 0.0, without: int | None = None
    ) -> tuple[np.ndarray, list[np.ndarray], float]:
        """The moves of the coordinates and of the states, and the nats that they promise."""
        gram, regressions, removed = self.reduced(damping, without)
        slope = gram[:-1, -1] - np.pad(self.runs.draft.theta, (0, len(self.runs.draft.free)))
        step = _solve(gram[:-1, :-1], self.prior, damping, slope)
        return step, [each[:, -1] - each[:, :-1] @ step for each in regressions], (slope @ step + removed) / 2


def fit_output_error(draft: Draft, data: RunData) -> NormalEquations | None:
    """The fit's last linearisation, whose `runs` hold the fitted model. None if no run finishes."""
    whole = run_windows(draft, data, data.windows(data.longest))
    direct = descend(whole) if whole.error < LOST else None
    if direct and direct.step()[2] < max(STALLED, direct.enough):
        return direct
    grown = _over_growing_horizons(whole)
    if direct and not (
        grown and grown.runs.horizon == whole.horizon and grown.runs.error < direct.runs.error
    ):
        return direct
    return grown


def _over_growing_horizons(whole: Runs) -> NormalEquations | None:
    draft, data = whole.draft, whole.data
    frequency = whole.traces[0].plant.dynamics.gains[whole.traces[0].plant.outputs].max()
    horizon, best = min(max(int(FIRST_TURN / frequency), data.state_samples), data.longest), None
    runs = whole if horizon == data.longest else _short_runs(draft, data, horizon)
    while not runs.error < LOST and horizon >= HORIZON_GROWTH * SHORTEST_HORIZON:
        runs = _short_runs(draft, data, horizon := horizon // HORIZON_GROWTH)
    if not runs.finished:
        runs = _short_runs(replace(draft, theta=0 * draft.theta), data, horizon)
    while True:
        last = horizon >= data.longest
        fitted = descend(runs, MOST_ITERATIONS if last else SHORT_ITERATIONS)
        if best and (fitted is None or _too_long(fitted, best)):
            return descend(best.runs)
        if last or fitted is None:
            return fitted
        best, horizon = fitted, HORIZON_GROWTH * horizon
        runs = _short_runs(fitted.runs.draft, data, horizon)


def _too_long(longer: NormalEquations, shorter: NormalEquations) -> bool:
    """Whether a horizon is beyond what can be followed. Without an input, nothing pulls a run back."""
    ratio, driven = longer.runs.error / shorter.runs.error, longer.runs.data.stretches[0].u.size > 0
    return (ratio > 2 and longer.growth > MOST_GROWTH) or (ratio > HORIZON_GROWTH and not driven)


def _short_runs(draft: Draft, data: RunData, horizon: int) -> Runs:
    windows = data.windows(horizon)
    if horizon < data.longest:
        windows = [windows[i] for i in evenly_spaced(len(windows), MOST_WINDOWS)]
    return run_windows(draft, data, windows)


def descend(runs: Runs, iterations: int = MOST_ITERATIONS) -> NormalEquations | None:
    """Levenberg–Marquardt steps from these runs. None if they did not finish."""
    level, equations = 0, None
    for iteration in range(iterations + 1):
        if not runs.finished:
            break
        with np.errstate(all="ignore"):
            latest = NormalEquations(runs)
        if not latest.usable:
            break
        equations, cost = latest, runs.cost(latest.weights)
        if iteration == iterations or equations.step()[2] < equations.enough:
            break
        for level in range(max(level - 1, 0), len(DAMPINGS)):  # noqa: B020
            *moves, promised = equations.step(DAMPINGS[level])
            if promised < equations.enough:
                return equations
            trial = runs.moved(*moves)  # type: ignore[arg-type]
            if trial.cost(equations.weights) < cost:
                runs = trial
                break
        else:
            break
    return equations


def _solve(gram: np.ndarray, prior: np.ndarray | float, damping: float, right: np.ndarray) -> np.ndarray:
    """(gram + prior, with its diagonal raised by the share `damping`)⁻¹ right."""
    matrix = gram + np.diag(prior + np.abs(gram.diagonal()) * (damping + 1e-13))
    try:
        return cho_solve(cho_factor(matrix), right)
    except np.linalg.LinAlgError:  # rounding, where large sensitivities nearly cancel
        return np.linalg.lstsq(matrix, right, rcond=None)[0]
