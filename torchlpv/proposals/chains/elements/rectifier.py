"""A magnitude, as from a speed sensor that has no sign."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from torchlpv.proposals.chains.element import Element, Guess, Offer, Site, Teller
from torchlpv.proposals.chains.sheet import Sheet

# At the sensor, the kink is sought among this many evenly spaced values of the signal.
TRIED = 21


@dataclass(frozen=True)
class Rectifier(Element):
    """|v − kink|."""

    title = "magnitude"

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        low, high, kink = site.signal.min(), site.signal.max(), 0.0
        if site.place == "sensor":
            known, kinks = np.isfinite(site.measured), np.linspace(low, high, TRIED)
            folded = np.abs(site.signal[known] - kinks[:, None])
            folded -= folded.mean(1, keepdims=True)
            explained = np.abs(folded @ site.measured[known]) / (np.linalg.norm(folded, axis=1) + 1e-300)
            kink = float(kinks[explained.argmax()])
        if site.place in ("input", "inner", "sensor") and low < kink < high:
            yield Offer(cls(site.number), {f"kink{site.number}": Guess(kink, site.spread)})

    def write(self, sheet: Sheet, signal: str) -> str:
        return f"abs({signal}{sheet.optional(f'kink{self.number}', f' - kink{self.number}')})"

    def describe(self, say: Teller) -> str:
        name = f"kink{self.number}"
        return "the magnitude" + (f" of the distance from {say(name, say.unit)}" if say.has(name) else "")
