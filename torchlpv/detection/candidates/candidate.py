"""A fitted equation in y, with the search that proposed it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from torchlpv.detection.components.patterns import pattern_of
from torchlpv.detection.hypotheses.hypothesis import DELAY_COST
from torchlpv.detection.hypotheses.rough import RoughFit
from torchlpv.detection.hypotheses.timing import DeadTime
from torchlpv.detection.search.choose import ChosenStructure
from torchlpv.fitting.candidate import Candidate, effective_parameters
from torchlpv.fitting.output_error import Fit
from torchlpv.fitting.parts import SumOfParts
from torchlpv.formulas.parts import model_of
from torchlpv.model import Parameters

# A quick fit whose error is within this factor of the best model's may still win once it is finished too.
CONTENDER = 1.5


@dataclass(frozen=True, eq=False)
class Proposal:
    """The search that a candidate came from."""

    rough: RoughFit
    dead_times: Sequence[DeadTime]
    chosen: Sequence[ChosenStructure]  # for each output
    min_effect: float | None = None  # that of the search, where it is not the user's
    other_hold: bool = False  # whether its model takes the opposite hold to that of the rows


@dataclass(frozen=True, eq=False)
class FittedEquation(Candidate):
    """A candidate whose model is an equation in y. A transfer function has no `proposal`."""

    with_bands: Callable[[], Parameters] = field(kw_only=True)  # which only the answer needs
    proposal: Proposal | None = field(default=None, kw_only=True)

    @property
    def binding(self) -> bool:
        """Whether its structure stands, since the user or the selectors chose it."""
        return self.proposal is not None and any(chosen.binding for chosen in self.proposal.chosen)

    @property
    def model(self) -> SumOfParts:
        return model_of(self.runs)

    @property
    def parameters(self) -> Parameters:
        return self.model.parameters


def freedom_of(fit: Fit) -> float:
    """The nats that an equation in y has spent: on its parameters, its structure and its dead times.

    The structure has the price that the search itself puts on it, so a surface costs far more than a curve.
    """
    model = model_of(fit.runs)
    patterns = sum(pattern_of(each.terms).cost for each in model.parameters.equations)
    return effective_parameters(fit) + patterns + DELAY_COST * len(model.free_delays)
