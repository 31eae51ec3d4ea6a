"""A state times an input, as where a flow sets how quickly something is exchanged."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from torchlpv.proposals.chains.element import Element, Guess, Offer, Place, Site, Teller
from torchlpv.proposals.chains.sheet import Sheet, less


@dataclass(frozen=True)
class Product(Element):
    """mix · (x − x₀) · (u − u₀). The `levels` x₀ and u₀ are round numbers near the means."""

    input: str = "u"
    levels: tuple[float, float] = (0.0, 0.0)

    title = "product"

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        for name, u in site.inputs.items() if site.place == "section" else ():
            if u.std() > 0:
                element = cls(site.number, name, (_round_mean(site.signal), _round_mean(u)))
                yield Offer(element, {f"mix{site.number}": Guess(0.0, 1 / float(u.std()))})

    def write(self, sheet: Sheet, signal: str) -> str:
        source = sheet.taken[self.input]
        return f"mix{self.number}*{less(signal, self.levels[0])}*{less(source, self.levels[1])}"

    def describe(self, say: Teller) -> str:
        return f"the product of its state and {self.input}, with the factor {say(f'mix{self.number}')}"

    def kind(self, place: Place) -> str:
        return "product"


def _round_mean(signal: np.ndarray) -> float:
    """The mean, rounded to the leading digit of the standard deviation."""
    return round(float(signal.mean()), -int(np.floor(np.log10(signal.std() or 1.0))))
