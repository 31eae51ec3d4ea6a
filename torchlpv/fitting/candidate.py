"""A fitted model, with what it takes to compare it with any other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from torchlpv.fitting.held_out import HeldOut, held_out_runs
from torchlpv.fitting.output_error import Fit
from torchlpv.fitting.parametric import ParametricModel
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.runs import COARSEST, Runs
from torchlpv.fitting.stretches import RunData

# A run has blown up if an output gets this many times the data's range away from the data.
BLOWN_UP = 10.0
# That is tried on at most this many runs, of at most this many samples and this many fitted runs' lengths.
TRIAL_RUNS, TRIAL_SAMPLES, TRIAL_HORIZONS = 4, 8000, 8


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model's `runs` on all the data, and in `folds` the same model fitted without each fold of it."""

    runs: Runs
    folds: Sequence[ParametricModel]
    # In nats: the `effective_parameters` of its fit, and the prior odds against what its search chose.
    freedom: float = field(default=0.0, kw_only=True)
    omitted: float = field(default=0.0, kw_only=True)  # the share of the output that it leaves out on purpose
    _held_out: dict[int, HeldOut] = field(default_factory=dict, init=False, repr=False)

    @property
    def data(self) -> RunData:
        return self.runs.data

    @property
    def linear(self) -> bool:
        return not self.runs.model.equations.nonlinear

    @property
    def horizon(self) -> int:
        """How many samples a held-out run can follow. Under chaos, that is half of a fitted run."""
        return self.runs.horizon if self.runs.horizon == self.data.longest else self.runs.horizon // 2

    @property
    def adequate(self) -> bool:
        """Whether it leaves nothing but white noise."""
        return self.runs.finished and bool(self.runs.inflations.max() < WHITE)

    def held_out(self, horizon: int | None = None) -> HeldOut:
        """Each fold's model run on that fold, for `horizon` samples at a time or as long as it can follow."""
        horizon = horizon or self.horizon
        if horizon not in self._held_out:
            self._held_out[horizon] = held_out_runs(self.folds, self.data, horizon, self.runs)
        return self._held_out[horizon]

    @cached_property
    def blows_up(self) -> bool:
        """Whether it does under the recorded inputs played backwards, or with their halves exchanged.

        Those have the levels and the spectrum of the data, but take the system along other paths.
        """
        measured = np.concatenate([stretch.y for stretch in self.data.stretches])
        low, high = np.nanmin(measured, axis=0), np.nanmax(measured, axis=0)
        margin = BLOWN_UP * (high - low)
        samples = min(TRIAL_SAMPLES, TRIAL_HORIZONS * self.runs.horizon)
        for run in self.runs.by_window[:TRIAL_RUNS]:
            stretch, states = self.data.stretches[run.window.stretch], run.path.states
            u = stretch.u[run.window.start :][:samples]
            turn, middle = min(len(u), len(states)) - 1, min(len(u), len(states)) // 2
            for other, state in (
                (np.roll(u[::-1], turn + 1, axis=0), states[turn]),
                (np.roll(u, -middle, axis=0), states[middle]),
            ):
                path = stretch.with_inputs(other).plant(self.runs.model, COARSEST).run(state)
                if not path.finished or (path.y < low - margin).any() or (path.y > high + margin).any():
                    return True
        return False


def effective_parameters(fit: Fit) -> float:
    """How many of the fit's parameters the data determines, and not their prior (MacKay's γ)."""
    size = fit.runs.model.size
    if not fit.usable or not size:
        return float(size)
    precisions = np.linalg.eigvalsh(fit.last.reduced()[0][:-1, :-1]).clip(0)
    return float(np.sum(precisions / (1 + precisions)))
