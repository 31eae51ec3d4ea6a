"""A dead zone, as in a valve with overlap."""

from collections.abc import Iterator
from dataclasses import dataclass

from torchlpv.proposals.chains.element import Element, Guess, Offer, Site, Teller
from torchlpv.proposals.chains.sheet import Sheet

# The zone starts this many of the signal's standard deviations wide, on either side.
FIRST_WIDTH = 0.2


@dataclass(frozen=True)
class DeadZone(Element):
    """v − max(low, min(high, v)): nothing passes between the two edges."""

    title = "dead zone"

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        if site.place in ("input", "inner", "sensor"):
            n, half = site.number, FIRST_WIDTH * site.spread
            middle = (
                0.0 if site.signal.min() < -half < half < site.signal.max() else float(site.signal.mean())
            )
            edges = {
                f"low{n}": Guess(middle - half, site.spread),
                f"high{n}": Guess(middle + half, site.spread),
            }
            yield Offer(cls(n), edges)

    def write(self, sheet: Sheet, signal: str) -> str:
        return f"{signal} - max(low{self.number}, min(high{self.number}, {signal}))"

    def describe(self, say: Teller) -> str:
        return (
            f"a dead zone from {say(f'low{self.number}', say.unit)} to {say(f'high{self.number}', say.unit)}"
        )
