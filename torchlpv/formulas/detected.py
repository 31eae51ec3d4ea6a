"""What the search for a formula starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from torchlpv.fitting.held_out import HeldOut, held_out_runs
from torchlpv.fitting.runs import Runs
from torchlpv.model import Parameters


@dataclass(frozen=True, eq=False)
class Detected:
    """What a detection leaves for its formula: its model's `runs`, and that model without each fold."""

    runs: Runs
    folds: Sequence[Parameters]
    binding: bool = False  # whether its structure stands, since the user or the selectors chose it

    @cached_property
    def held_out(self) -> HeldOut:
        return held_out_runs(self.folds, self.runs.data, self.runs.horizon, self.runs)
