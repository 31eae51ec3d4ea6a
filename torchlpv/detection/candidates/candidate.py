"""A finished model, with what it takes to compare it with others and to report it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from torchlpv.detection.hypotheses.rough import RoughFit
from torchlpv.detection.hypotheses.timing import DeadTime
from torchlpv.detection.search.choose import ChosenStructure
from torchlpv.fitting.held_out import CHANCE, HeldOut, held_out_runs
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.runs import LOST, Runs
from torchlpv.fitting.stretches import RunData
from torchlpv.model import Parameters
from torchlpv.model.function import nonlinear_variables

# A lower order's quick fit within this factor of the best model may still win once it is finished too.
CONTENDER = 1.5


@dataclass(frozen=True, eq=False)
class Origin:
    """The search that a candidate came from."""

    rough: RoughFit
    dead_times: Sequence[DeadTime]
    chosen: Sequence[ChosenStructure]  # for each output


@dataclass(frozen=True, eq=False)
class Candidate:
    """`runs` are its runs on all the data, and `folds` the same model fitted without each fold of `data`."""

    runs: Runs
    folds: Sequence[Parameters]
    data: RunData
    with_bands: Callable[[], Parameters]  # the model with its uncertainty, which only the answer needs
    refined: bool = True  # whether the weights are those of the free run's error
    origin: Origin | None = None  # None for a transfer function
    _held_out: dict[int, HeldOut] = field(default_factory=dict, init=False, repr=False)

    @property
    def parameters(self) -> Parameters:
        return self.runs.draft.parameters

    @property
    def linear(self) -> bool:
        return not nonlinear_variables(self.parameters)

    @property
    def horizon(self) -> int:
        """How many samples a held-out run can follow. Under chaos, half of one that was fitted whole."""
        return self.runs.horizon // (1 if self.runs.horizon == self.runs.data.longest else 2)

    @property
    def adequate(self) -> bool:
        """Whether it leaves nothing but white noise."""
        return self.runs.finished and bool(self.runs.inflations.max() < WHITE)

    def held_out(self, horizon: int | None = None) -> HeldOut:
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
        if self.runs.data is not other.runs.data or self.horizon != other.horizon:
            return own.beats(theirs, by)
        extra = self.runs.draft.size - other.runs.draft.size
        chance = (CHANCE + 2 * max(extra, 0)) * self.runs.error**2 / np.isfinite(self.runs.measured).sum()
        likelier = bool(other.runs.error**2 - self.runs.error**2 > max(by**2, chance))
        if own.beats(theirs, by):
            return likelier or extra < 0 or not self.refined
        return likelier and self.adequate and not theirs.beats(own)

    def shared_horizon(self, other: "Candidate") -> int:
        """How long the runs are that compare the two. A model that follows long ones disproves chaos."""
        short, long = sorted((self, other), key=lambda candidate: candidate.horizon)
        return (short if short.adequate or not long.held_out().error < LOST else long).horizon
