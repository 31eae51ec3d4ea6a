"""A hard limit: an actuator that saturates, or a sensor at the end of its range."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from torchlpv.proposals.chains.element import Element, Guess, Offer, Site, Teller
from torchlpv.proposals.chains.sheet import Sheet

# Each limit starts this share of the range inside it, where enough samples feel it to move it.
INSIDE = 0.12


@dataclass(frozen=True)
class Clipping(Element):
    """max(low, min(high, v)). A clipped reading thus only says that the output is at least at the limit."""

    below: bool = True
    above: bool = True

    title = "limit"

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        if site.place in ("input", "inner", "reading") and len(np.unique(site.signal)) > 2:
            low, high = np.quantile(site.signal, [0.01, 0.99]).tolist()
            low, high = low + INSIDE * (high - low), high - INSIDE * (high - low)
            n = site.number
            yield Offer(cls(n), {f"low{n}": Guess(low, site.spread), f"high{n}": Guess(high, site.spread)})

    def write(self, sheet: Sheet, signal: str) -> str:
        capped = f"min(high{self.number}, {signal})" if self.above else signal
        return f"max(low{self.number}, {capped})" if self.below else capped

    def describe(self, say: Teller) -> str:
        sides = [("below", "low")] * self.below + [("above", "high")] * self.above
        return "clipping " + " and ".join(
            f"{x} at {say(f'{name}{self.number}', say.unit)}" for x, name in sides
        )

    def simpler(self) -> Iterator[Element]:
        if self.below and self.above:
            yield from (replace(self, below=False), replace(self, above=False))
