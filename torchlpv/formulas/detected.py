"""What a result keeps, so that it can search for its formula later."""

from dataclasses import dataclass

from torchlpv.fitting.candidate import Candidate


@dataclass(frozen=True, eq=False)
class Detected(Candidate):
    """The model that the search for a formula starts from."""

    binding: bool = False  # whether its structure stands, since the user or the selectors chose it
