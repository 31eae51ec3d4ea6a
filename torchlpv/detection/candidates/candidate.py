"""A fitted equation in y, with the search that proposed it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from torchlpv.detection.hypotheses.rough import RoughFit
from torchlpv.detection.hypotheses.timing import DeadTime
from torchlpv.detection.search.choose import ChosenStructure
from torchlpv.fitting.candidate import Candidate
from torchlpv.fitting.parts import SumOfParts
from torchlpv.formulas.parts import model_of
from torchlpv.model import Parameters

# A lower order's quick fit within this factor of the best model may still win once it is finished too.
CONTENDER = 1.5


@dataclass(frozen=True, eq=False)
class Proposal:
    """The search that a candidate came from."""

    rough: RoughFit
    dead_times: Sequence[DeadTime]
    chosen: Sequence[ChosenStructure]  # for each output


@dataclass(frozen=True, eq=False)
class FittedEquation(Candidate):
    """A candidate whose model is an equation in y. A transfer function has no `proposal`."""

    with_bands: Callable[[], Parameters] = field(kw_only=True)  # which only the answer needs
    proposal: Proposal | None = field(default=None, kw_only=True)

    @property
    def model(self) -> SumOfParts:
        return model_of(self.runs)

    @property
    def parameters(self) -> Parameters:
        return self.model.parameters
