"""A model's free runs over windows of the data, and how far they miss it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from torchlpv.fitting.parametric import ParametricModel
from torchlpv.fitting.residuals import inflation
from torchlpv.fitting.stretches import TOLERANCE, RunData, Window
from torchlpv.model.simulation.initial_state import fitted_state
from torchlpv.model.simulation.plant import Path, Plant

# A run that misses this share of the output is too far off for its derivatives to lead back.
LOST = 0.5
# A run is integrated to this share of its error, and at least to this tolerance. More is wasted time.
ERROR_SHARE, COARSEST = 1e-3, 3e-5


@dataclass(frozen=True, eq=False)
class WindowRun:
    """The `path` of a `plant` over one `window`."""

    plant: Plant
    window: Window
    path: Path

    @property
    def trajectory(self) -> np.ndarray:
        """(samples, variables): the states, and the inputs with their derivatives."""
        return self.plant.trajectory(self.path)


@dataclass(frozen=True, eq=False)
class Runs:
    """A model's runs over the windows of some data."""

    model: ParametricModel
    data: RunData
    by_window: tuple[WindowRun, ...]

    @property
    def windows(self) -> list[Window]:
        return [run.window for run in self.by_window]

    @property
    def starts(self) -> list[np.ndarray]:
        """The state that each run starts from."""
        return [run.path.states[0] for run in self.by_window]

    @property
    def finished(self) -> bool:
        return all(run.path.finished for run in self.by_window)

    @property
    def horizon(self) -> int:
        """The number of samples in the longest run."""
        return max(window.stop - window.start for window in self.windows)

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """An array with a row for each sample of all the windows, as one array for each window."""
        return np.split(values, np.cumsum([window.stop - window.start for window in self.windows])[:-1])

    @cached_property
    def measured(self) -> np.ndarray:
        """(samples of all windows, outputs). Samples that answer an input from before a stretch are NaN."""
        parts, delay = [], self.model.delays.max(initial=0.0)
        for window in self.windows:
            unknown = min(int(delay * self.data.stretches[window.stretch].fs + 1e-9), self.data.state_samples)
            parts.append(self.data.measured(window).copy())
            parts[-1][: max(unknown - window.start, 0)] = np.nan
        return np.concatenate(parts)

    @cached_property
    def noise_weights(self) -> np.ndarray:
        """As `measured`: what each sample's error is multiplied by, so that all have the same noise."""
        if not self.data.noise_weights:
            return np.broadcast_to(1.0, self.measured.shape)
        return np.concatenate([self.data.noise_weights[w.stretch][w.start : w.stop] for w in self.windows])

    @cached_property
    def residual(self) -> np.ndarray:
        """As `measured`, less the runs, times the `noise_weights`."""
        if not self.finished:
            return np.full_like(self.measured, np.inf)
        return (self.measured - np.concatenate([run.path.y for run in self.by_window])) * self.noise_weights

    @cached_property
    def variances(self) -> np.ndarray:
        """(outputs,): the residual's mean square. Nothing is resolved below the integrator's error."""
        with np.errstate(over="ignore"):
            return np.nanmean(self.residual**2, axis=0) + (TOLERANCE * self.data.deviations) ** 2

    @cached_property
    def inflations(self) -> np.ndarray:
        """(outputs,): how many samples of the residual are worth one independent sample."""
        return np.array([inflation(r, y) for r, y in zip(self.residual.T, self.measured.T, strict=True)])

    @property
    def independent_samples(self) -> np.ndarray:
        """(outputs,): how many the residual is worth."""
        return np.isfinite(self.measured).sum(0) / self.inflations

    @property
    def systematic(self) -> np.ndarray:
        """(outputs,): what the model's own `resolution` adds to the variance of independent samples."""
        return np.isfinite(self.measured).sum(0) * (self.model.resolution * self.data.deviations) ** 2

    @cached_property
    def error(self) -> float:
        """The RMS error as a share of the output's standard deviation, over all outputs."""
        return float(np.sqrt(np.mean(self.variances / self.data.deviations**2)))

    @property
    def tolerance(self) -> float:
        """The integrator's tolerance that is enough for runs as close as these."""
        closest = np.sqrt(self.variances / self.data.deviations**2).min()
        return float(np.clip(ERROR_SHARE * closest, TOLERANCE, COARSEST))

    def state_at(self, stretch: int, sample: int) -> np.ndarray | None:
        """The state of the run that passes this sample, if one does and is not lost."""
        for run in self.by_window if self.error < LOST else ():
            if run.window.stretch == stretch and run.window.start <= sample < run.window.stop:
                return run.path.states[sample - run.window.start]
        return None

    def cost(self, weights: np.ndarray) -> float:
        """The negative log posterior, with each output's squared error multiplied by its weight."""
        with np.errstate(over="ignore"):
            misfit = np.nansum(self.residual**2, axis=0)
        return 0.5 * float(misfit @ weights + self.model.coordinates @ self.model.coordinates)

    def moved(self, step: np.ndarray, state_steps: Sequence[np.ndarray]) -> "Runs":
        """The runs after a step of the coordinates, and of each starting state in the states' scales."""
        scale = self.model.equations.scales.scale[: self.model.equations.order]
        states = [start + scale * change for start, change in zip(self.starts, state_steps, strict=True)]
        return run_windows(self.model.moved(step), self.data, self.windows, states, self.tolerance)

    def of(self, model: ParametricModel) -> "Runs":
        """The runs of another model with the same states, over the same windows and from the same starts."""
        return run_windows(model, self.data, self.windows, self.starts, self.tolerance)


def run_windows(
    model: ParametricModel,
    data: RunData,
    windows: Sequence[Window],
    states: Sequence[np.ndarray] | None = None,
    tolerance: float = COARSEST,
) -> Runs:
    """The runs from these states, by default from those that fit each window's first samples."""
    plants = {i: data.stretches[i].plant(model, tolerance) for i in {window.stretch for window in windows}}
    if states is None:
        states = [first_state(plants[window.stretch], model, data, window) for window in windows]
    found = [
        WindowRun(plants[w.stretch], w, plants[w.stretch].run(state, w.stop - w.start, w.start))
        for w, state in zip(windows, states, strict=True)
    ]
    runs = Runs(model, data, tuple(found))
    if runs.tolerance < tolerance / 10:
        return run_windows(model, data, windows, states, runs.tolerance)
    return runs


def first_state(
    plant: Plant, model: ParametricModel, data: RunData, window: Window, guess: np.ndarray | None = None
) -> np.ndarray:
    """The state at a window's start that fits its first samples."""
    measured = data.measured(window)[: data.state_samples]
    return fitted_state(plant, measured, window.start, guess, fixed_states(model, data, window))


def fixed_states(model: ParametricModel, data: RunData, window: Window) -> list[int]:
    """The states whose value at the window's start is given, as it can be at the start of a record."""
    stretch = data.stretches[window.stretch]
    return list(model.fixed_states.get(stretch.record, ())) if stretch.offset + window.start == 0 else []
