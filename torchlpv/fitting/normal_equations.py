"""The fit to the free run, linearised about some runs: Gauss–Newton's normal equations."""

from functools import cached_property
from itertools import groupby

import numpy as np

from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.runs import Runs, fixed_states
from torchlpv.fitting.stretches import FOLDS
from torchlpv.model.simulation.derivatives import Forcing, sensitivities
from torchlpv.solvers.least_squares import bounded_step, damped, solve

# A fit has converged when a step promises less than this many nats, or this share of the squared error.
ENOUGH, ENOUGH_SHARE = 0.5, 2e-3
# From this damping on, the starting states are damped as much as the parameters are.
STATES_HELD = 30.0

# A step of the coordinates, and of each window's starting state.
Step = tuple[np.ndarray, list[np.ndarray]]


class NormalEquations:
    """The `Linearisation` that the least-squares loop takes. Each window's starting state is eliminated.

    The cost is the negative log posterior in nats, with the noise that the present residual suggests. A fit
    stops within about a deviation of its optimum, or within the share `closeness` of that. A `forcing` adds
    columns after those of the coordinates, for `projected` alone.
    """

    def __init__(self, runs: Runs, closeness: float = 1.0, forcing: Forcing | None = None) -> None:
        self.runs, self.closeness = runs, closeness
        self.size = runs.model.size + (forcing.count if forcing else 0)
        # For each window: the weighted columns of the coordinates, the state and the residual.
        self.columns: list[np.ndarray] = []
        self._grams: list[np.ndarray] = []
        self.growth = 0.0  # the most that a change of a starting state grows, in standard deviations
        if runs.finished:
            with np.errstate(all="ignore"):
                self._linearise(forcing)

    def _linearise(self, forcing: Forcing | None) -> None:
        runs, model, slopes = self.runs, self.runs.model, list[np.ndarray]()
        for i, group in groupby(runs.by_window, lambda run: run.window.stretch):
            own, directions = (
                list(group),
                model.prior.slopes(model.coordinates, runs.data.stretches[i].record),
            )
            slopes += sensitivities(own[0].plant, [run.path for run in own], directions, forcing)
        parts = zip(
            runs.windows, slopes, runs.split(runs.residual), runs.split(runs.noise_weights), strict=True
        )
        for window, own_slopes, residual, noise_weights in parts:
            own_slopes[..., [self.size + j for j in fixed_states(model, runs.data, window)]] = 0.0
            growth = np.abs(own_slopes[..., self.size :]) / runs.data.deviations[:, None]
            self.growth = max(self.growth, growth.max(initial=0.0))
            factors = np.isfinite(residual) * np.sqrt(self.weights)
            columns = np.empty((*residual.shape, own_slopes.shape[2] + 1))
            np.multiply(own_slopes, (factors * noise_weights)[..., None], out=columns[..., :-1])
            columns[..., -1] = np.nan_to_num(residual) * factors
            folds = runs.data.folds[window.stretch][window.start : window.stop]
            by_fold = np.split(columns, np.searchsorted(folds, range(1, FOLDS)))
            flat = [part.reshape(-1, part.shape[2]) for part in by_fold]
            self.columns.append(columns)
            self._grams.append(np.array([part.T @ part for part in flat]))

    @cached_property
    def weights(self) -> np.ndarray:
        """(outputs,): what each output's squared error is multiplied by in the cost."""
        return 1 / (self.runs.variances * self.runs.inflations + self.runs.systematic)

    @cached_property
    def cost(self) -> float:
        return self.runs.cost(self.weights)

    @cached_property
    def usable(self) -> bool:
        return self.runs.finished and all(np.isfinite(gram).all() for gram in self._grams)

    @cached_property
    def negligible(self) -> float:
        """The nats below which a step is not worth taking."""
        coloured = self.runs.inflations.max() > WHITE
        return self.closeness**2 * max(ENOUGH, ENOUGH_SHARE * self.cost if coloured else 0.0)

    def effects(self) -> np.ndarray:
        """(size,): the RMS change of the outputs for a unit of each coordinate, as a share of them."""
        squares = sum(np.square(columns[..., : self.size]).sum(0) for columns in self.columns)
        counts = np.isfinite(self.runs.residual).sum(0).clip(1)
        return np.sqrt(
            np.mean(squares / (self.weights * counts * self.runs.data.deviations**2)[:, None], axis=0)
        )

    def reduced(
        self, damping: float = 0.0, without: int | None = None
    ) -> tuple[np.ndarray, list[np.ndarray], float]:
        """The Gram matrix of (coordinates, residual) once the states are fitted, leaving out a fold or none.

        Also each window's fit of those columns on its state's, and the squared error that this removes.
        """
        size, removed = self.size, 0.0
        total, regressions, outer = np.zeros((size + 1, size + 1)), [], np.r_[:size, -1]
        loose = np.eye(self.runs.model.equations.order) / self.runs.model.start_freedom**2
        # The states must stay free to follow the parameters, so only the shortest steps hold them back too.
        state_damping = min(damping, damping**3 / STATES_HELD**2)
        for grams in self._grams:
            gram = grams[np.arange(FOLDS) != without].sum(0)
            cross = gram[size:-1][:, outer]
            regressions.append(solve(damped(gram[size:-1, size:-1], state_damping) + loose, cross))
            total += gram[np.ix_(outer, outer)] - cross.T @ regressions[-1]
            removed += cross[:, -1] @ regressions[-1][:, -1]
        return total, regressions, removed

    def projected(self) -> np.ndarray:
        """(samples × outputs, size + 1): the weighted columns and residual, once the states are fitted."""
        parts = [
            np.delete(x, slice(self.size, -1), 2) - x[..., self.size : -1] @ each
            for x, each in zip(self.columns, self.reduced()[1], strict=True)
        ]
        return np.concatenate(parts).reshape(-1, self.size + 1)

    def step(self, damping: float = 0.0, without: int | None = None) -> tuple[Step, float]:
        """The moves of the coordinates and of the states, and the nats that they promise."""
        gram, regressions, removed = self.reduced(damping, without)
        prior, coordinates = self.runs.model.prior, self.runs.model.coordinates
        matrix, slope = damped(gram[:-1, :-1], damping) + np.eye(self.size), gram[:-1, -1] - coordinates
        lower = np.maximum(prior.lower - coordinates, -prior.longest_step)
        upper = np.minimum(prior.upper - coordinates, prior.longest_step)
        step = bounded_step(matrix, slope, lower, upper)
        promised = step @ (slope - matrix @ step / 2) + removed / 2
        return (step, [each[:, -1] - each[:, :-1] @ step for each in regressions]), float(promised)

    def after(self, step: Step) -> "NormalEquations | None":
        trial = self.runs.moved(*step)
        if trial.finished and trial.horizon < trial.data.longest and not trial.cost(self.weights) < self.cost:
            # Short runs hang on their starting states, which the linearisation has only foreseen roughly.
            trial = _with_states_refitted(trial)
        return NormalEquations(trial, self.closeness) if trial.cost(self.weights) < self.cost else None


def _with_states_refitted(runs: Runs) -> Runs:
    """The runs after one Gauss–Newton step in their starting states alone."""
    steps = []
    for run, residual in zip(runs.by_window, runs.split(runs.residual), strict=True):
        known, deviations = np.isfinite(residual), runs.data.deviations
        (slopes,) = sensitivities(run.plant, [run.path])
        slopes[..., fixed_states(runs.model, runs.data, run.window)] = 0.0
        with np.errstate(all="ignore"):
            columns = (slopes / deviations[:, None])[known]
            gram = (
                damped(columns.T @ columns, 0.0)
                + np.eye(columns.shape[1]) * (runs.error / runs.model.start_freedom) ** 2
            )
        if not np.isfinite(gram).all():
            return runs
        steps.append(solve(gram, (residual / deviations)[known] @ columns))
    return runs.moved(np.zeros(runs.model.size), steps)
