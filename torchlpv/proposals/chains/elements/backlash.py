"""Backlash: the output stands still until the input has taken up the play."""

from collections.abc import Iterator
from dataclasses import dataclass

from torchlpv.proposals.chains.element import Element, Guess, Offer, Place, Site, StateGuess, Teller
from torchlpv.proposals.chains.sheet import Sheet

# The state remembers the output with a lag of this many samples. The output itself has no lag.
MEMORY_LAG = 0.3


@dataclass(frozen=True)
class Backlash(Element):
    """The play operator. Its output is the point within `play` of the input that is nearest to the last."""

    title = "backlash"

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        if site.place in ("input", "inner", "sensor"):
            n, play = site.number, min(site.error, 0.3) * site.spread
            yield Offer(cls(n), {f"play{n}": Guess(play), f"p{n}": StateGuess(site.signal, site.spread)})

    def write(self, sheet: Sheet, signal: str) -> str:
        n, play = self.number, sheet.positive(f"play{self.number}")
        output = sheet.signal(f"max({signal} - {play}, min({signal} + {play}, p{n}))")
        sheet.add(f"dp{n} = ({output} - p{n}) / {MEMORY_LAG / sheet.fs:.3g}")
        return output

    def describe(self, say: Teller) -> str:
        return f"backlash with a whole width of {say(f'play{self.number}', say.unit, 2.0)}"

    def kind(self, place: Place) -> str:
        return "backlash"

    def loop(self, signal: str) -> tuple[str, str]:
        return signal, f"p{self.number}"
