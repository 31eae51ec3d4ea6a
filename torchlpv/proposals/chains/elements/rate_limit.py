"""An actuator that cannot move faster than some rate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from torchlpv.proposals.chains.element import Element, Guess, Offer, Place, Site, StateGuess, Teller
from torchlpv.proposals.chains.sheet import Sheet

# The lag starts at the first number of samples, and may shrink to the second, where it is as good as none.
FIRST_LAG, LEAST_LAG = 0.5, 0.05
# The limit starts where it slows the quickest tenth of the signal's moves, and at least so low that a move of
# one standard deviation takes this many samples.
QUICKEST, STEP_SAMPLES = 0.9, 5.0


@dataclass(frozen=True)
class RateLimit(Element):
    """A lag whose rate is clipped."""

    title = "rate limit"

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        moves = np.abs(np.diff(site.signal))
        if site.place == "input" and moves.any():
            n, most = (
                site.number,
                min(float(np.quantile(moves[moves > 0], QUICKEST)), site.spread / STEP_SAMPLES),
            )
            # A run may begin while the actuator is under way. From the input's value, no fit would see it.
            lagging = site.signal if site.follower is None else site.follower
            starts: dict[str, Guess | StateGuess] = {
                f"rate{n}": Guess(most * site.fs),
                f"ease{n}": Guess(FIRST_LAG / site.fs),
                f"r{n}": StateGuess(lagging, site.spread),
            }
            yield Offer(cls(n), starts)

    def write(self, sheet: Sheet, signal: str) -> str:
        n = self.number
        rate, lag = sheet.positive(f"rate{n}"), sheet.positive(f"ease{n}", LEAST_LAG / sheet.fs)
        sheet.add(f"dr{n} = max(-{rate}, min({rate}, ({signal} - r{n}) / {lag}))")
        return f"r{n}"

    def describe(self, say: Teller) -> str:
        rate = say(f"rate{self.number}", f"{say.unit}/s" if say.unit else "a second")
        return f"a rate limit of {rate}, on a lag of {say(f'ease{self.number}', 's')}"

    def kind(self, place: Place) -> str:
        return "rate limit"
