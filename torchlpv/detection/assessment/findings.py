"""What a diagnostic may look at, and what it gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from torchlpv.detection.candidates.pool import Comparison
from torchlpv.detection.recordings import Recordings
from torchlpv.detection.result import Decision, Diagnostic
from torchlpv.detection.search.effect_size import OutputMetric
from torchlpv.equations import Equation
from torchlpv.fitting.held_out import HeldOut
from torchlpv.model import Model


@dataclass(frozen=True, eq=False)
class Outcome:
    """The finished `model`, the `comparison` that chose it, and its `decisions` by their margins alone."""

    model: Model
    comparison: Comparison
    decisions: Sequence[Decision]

    @property
    def recordings(self) -> Recordings:
        return self.comparison.problem.recordings

    @property
    def equations(self) -> Sequence[Equation]:
        """The data, as the search saw it."""
        assert self.comparison.searched.proposal is not None
        return self.comparison.searched.proposal.rough.equations

    @cached_property
    def held_out(self) -> HeldOut:
        return self.comparison.answer.held_out(self._horizon)

    @cached_property
    def linear_held_out(self) -> HeldOut:
        """The best linear model's runs on the same samples."""
        return self.comparison.baseline.held_out(self._horizon)

    @cached_property
    def residuals(self) -> list[tuple[np.ndarray, float]]:
        """For each output of a searched model: its rows of output error, and their size as a share."""
        found = []
        for chosen in self.comparison.answer.proposal.chosen if self.comparison.answer.proposal else ():
            metric = OutputMetric(chosen.final.weighting)
            rows = metric.residual(chosen.final.fit)
            found.append((rows.cpu().numpy(), float(rows.norm()) / metric.output))
        return found

    @cached_property
    def errors(self) -> np.ndarray:
        """(outputs,): the share of each output that its held-out runs miss."""
        return self.held_out.errors

    @cached_property
    def unexplained(self) -> np.ndarray:
        """The same beyond the output's white noise."""
        floors = np.array([equation.floors[equation.variables.output] for equation in self.equations])
        return np.sqrt(np.maximum(self.errors**2 - floors / self.held_out.deviations**2, 0.0))

    @property
    def _horizon(self) -> int:
        return self.comparison.answer.horizon


@dataclass(frozen=True)
class Finding:
    """A diagnostic. If it is about a limit of the data, `hides` tells the decisions that this leaves open."""

    diagnostic: Diagnostic
    hides: Callable[[Decision], bool] = lambda decision: False


def everything(decision: Decision) -> bool:
    """For a finding under which any structure could look right."""
    return True
