"""A model's free runs over windows of the data, and how far they miss it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from torchlpv.fitting.families import Draft, WeightedSum
from torchlpv.fitting.residuals import inflation
from torchlpv.fitting.sensitivities import Trace, trace
from torchlpv.fitting.stretches import TOLERANCE, RunData, Window
from torchlpv.model.simulation.initial_state import fitted_state

# A run that misses this share of the output is too far off for its derivatives to lead back.
LOST = 0.5
# A run is integrated to this share of its error, and at least to this tolerance. More is wasted time.
ERROR_SHARE, COARSEST = 1e-3, 3e-5
# Signals may be far cleaner than splines are exact. However many their samples, they fix no feature of the
# output more finely than this share of it.
RESOLUTION = 3e-5


@dataclass(frozen=True, eq=False)
class Runs:
    """A model's runs over the windows of some data."""

    draft: Draft
    data: RunData
    traces: tuple[Trace, ...]

    @property
    def finished(self) -> bool:
        return all(run.finished for run in self.traces)

    @property
    def horizon(self) -> int:
        return max(run.window.stop - run.window.start for run in self.traces)

    @cached_property
    def measured(self) -> np.ndarray:
        """(samples of all windows, outputs). Samples that answer an input from before a stretch are NaN."""
        parts = [self.data.measured(run.window).copy() for run in self.traces]
        for part, run in zip(parts, self.traces, strict=True):
            unknown = min(int(max(self.draft.delays, default=0.0)), self.data.state_samples)
            part[: max(unknown - run.window.start, 0)] = np.nan
        return np.concatenate(parts)

    @cached_property
    def trust(self) -> np.ndarray:
        """As `measured`: what each sample's error is multiplied by."""
        if not self.data.trust:
            return np.broadcast_to(1.0, self.measured.shape)
        windows = (run.window for run in self.traces)
        return np.concatenate([self.data.trust[w.stretch][w.start : w.stop] for w in windows])

    @cached_property
    def residual(self) -> np.ndarray:
        """As `measured`, less the runs, times the `trust`."""
        if not self.finished:
            return np.full_like(self.measured, np.inf)
        return (self.measured - np.concatenate([run.y for run in self.traces])) * self.trust

    @cached_property
    def variances(self) -> np.ndarray:
        """(outputs,): the residual's mean square. Nothing is resolved below the integrator's error."""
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
        """(outputs,): what the splines' own error adds to the variance of independent samples."""
        inexact = isinstance(self.draft.family, WeightedSum)
        return inexact * np.isfinite(self.measured).sum(0) * (RESOLUTION * self.data.deviations) ** 2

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
        """The standardised state of the run that passes this sample, if one does and is not lost."""
        for run in self.traces if self.error < LOST else ():
            if run.window.stretch == stretch and run.window.start <= sample < run.window.stop:
                return run.states[(sample - run.window.start) * (len(run.edges) - 1)]
        return None

    def cost(self, weights: np.ndarray) -> float:
        """The negative log posterior, with each output's squared error multiplied by its weight."""
        misfit = np.nansum(self.residual**2, axis=0)
        return 0.5 * float(misfit @ weights + self.draft.theta @ self.draft.theta)

    def moved(self, step: np.ndarray, state_steps: Sequence[np.ndarray]) -> "Runs":
        states = [run.states[0] + change for run, change in zip(self.traces, state_steps, strict=True)]
        windows = [run.window for run in self.traces]
        return run_windows(self.draft.moved(step), self.data, windows, states, self.tolerance)


def run_windows(
    draft: Draft,
    data: RunData,
    windows: Sequence[Window],
    states: Sequence[np.ndarray] | None = None,
    tolerance: float = COARSEST,
) -> Runs:
    """The runs from these standardised states, by default from those that fit each window's first samples."""
    plants = {
        i: data.stretches[i].plant(draft.parameters, tolerance)
        for i in {window.stretch for window in windows}
    }
    if states is None:
        states = [
            fitted_state(plants[w.stretch], data.measured(w)[: data.state_samples], w.start) for w in windows
        ]
    traces = (trace(plants[w.stretch], w, state) for w, state in zip(windows, states, strict=True))
    runs = Runs(draft, data, tuple(traces))
    if runs.tolerance < tolerance / 10:
        return run_windows(draft, data, windows, states, runs.tolerance)
    return runs
