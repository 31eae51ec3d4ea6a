"""A fitted model, with what it takes to compare it with any other."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from torchlpv.fitting.held_out import CHANCE, HeldOut, held_out_runs
from torchlpv.fitting.parametric import ParametricModel
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.runs import LOST, Runs
from torchlpv.fitting.stretches import RunData


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model's `runs` on all the data, and in `folds` the same model fitted without each fold of it."""

    runs: Runs
    folds: Sequence[ParametricModel]
    refined: bool = True  # whether the parameters minimise the free run's error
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

    def beats(self, other: "Candidate", by: float = 0.0) -> bool:
        """Whether it is better by more than chance, and by more than the share `by` of the output.

        Held-out runs decide, but a larger model must also be likelier. A model that leaves only white noise
        has fitted no misfit, so its likelihood wins where held-out runs cannot tell.
        """
        horizon = self.shared_horizon(other)
        own, theirs = self.held_out(horizon), other.held_out(horizon)
        if self.data is not other.data or self.horizon != other.horizon:
            return own.beats(theirs, by)
        extra = self.runs.model.size - other.runs.model.size
        chance = (CHANCE + 2 * max(extra, 0)) * self.runs.error**2 / np.isfinite(self.runs.measured).sum()
        likelier = bool(other.runs.error**2 - self.runs.error**2 > max(by**2, chance))
        if own.beats(theirs, by):
            return likelier or extra < 0 or not self.refined
        return likelier and self.adequate and not theirs.beats(own)

    def shared_horizon(self, other: "Candidate") -> int:
        """How long the runs are that compare the two. A model that follows long ones disproves chaos."""
        short, long = sorted((self, other), key=lambda candidate: candidate.horizon)
        return (short if short.adequate or not long.held_out().error < LOST else long).horizon
