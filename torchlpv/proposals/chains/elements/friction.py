"""Coulomb friction on a section of second order."""

from collections.abc import Iterator
from dataclasses import dataclass

from torchlpv.proposals.chains.element import Element, Guess, Offer, Site, Teller
from torchlpv.proposals.chains.sheet import Sheet


@dataclass(frozen=True)
class Friction(Element):
    """friction · sign(dx)."""

    title = "friction"

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        if site.velocity is not None:
            yield Offer(cls(site.number), {f"friction{site.number}": Guess(0.3 * site.error * site.spread)})

    def write(self, sheet: Sheet, signal: str) -> str:
        return f"{sheet.positive(f'friction{self.number}')}*sign(d{signal})"

    def describe(self, say: Teller) -> str:
        return f"Coulomb friction of {say(f'friction{self.number}', say.unit)}"
