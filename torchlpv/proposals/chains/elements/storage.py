"""Something that the input fills or drains, such as a charge, a level or heat."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from torchlpv.proposals.chains.element import Element, Offer, Place, Site, StateGuess, Teller
from torchlpv.proposals.chains.elements.curves import new_curve
from torchlpv.proposals.chains.sheet import Sheet


@dataclass(frozen=True)
class Storage(Element):
    """dq = u, and a curve of q is added to the output, as a cell's open-circuit voltage is."""

    title = "storage"
    has_offset = True

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        if site.place == "output":
            runs = np.split(site.signal, np.cumsum(site.lengths)[:-1])
            stored = np.concatenate([np.cumsum(u) - u for u in runs]) / site.fs
            n, size = site.number, float(np.nanstd(site.measured))
            curve = new_curve(stored, float(np.nanmean(site.measured)), 0.0, site.error * size, size)
            yield Offer(cls(n), {f"q{n}": StateGuess(stored, float(stored.std()) or 1.0), f"s{n}": curve})

    def write(self, sheet: Sheet, signal: str) -> str:
        sheet.add(f"dq{self.number} = {signal}")
        return f"s{self.number}(q{self.number})"

    def describe(self, say: Teller) -> str:
        return f"the storage q{self.number}, which is the input's integral, through the curve s{self.number}"

    def kind(self, place: Place) -> str:
        return "storage"
