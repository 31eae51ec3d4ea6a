"""Hysteresis of the Bouc–Wen kind, of which Dahl's is a special case.

The state z follows its driver v at first, and levels off as v goes on in one direction:

    dz = dv − (|dv| z + shape · dv |z|) / reach

Dahl's model has no `shape`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from torchlpv.proposals.chains.element import Element, Guess, Offer, Place, Site, StateGuess, Teller
from torchlpv.proposals.chains.sheet import Sheet

# The reach starts at this share of the driver's standard deviation.
FIRST_REACH = 0.5
# A held input has no rate, so it is taken through a lag of this many samples.
RATE_LAG = 0.15


@dataclass(frozen=True)
class _Hysteresis(Element):
    title = "hysteresis"

    def kind(self, place: Place) -> str:
        return "hysteresis"

    def _starts(self, site: Site, share: float) -> dict[str, Guess | StateGuess]:
        n, reach = self.number, FIRST_REACH * site.spread
        return {
            f"reach{n}": Guess(reach),
            f"shape{n}": Guess(0.0, 1.0),
            f"share{n}": Guess(share, 1.0),
            f"z{n}": StateGuess(0 * site.signal, reach),
        }

    def _force(self, sheet: Sheet, rate: str) -> str:
        n = self.number
        shaped = sheet.optional(f"shape{n}", f" + shape{n}*{rate}*abs(z{n})")
        sheet.add(f"dz{n} = {rate} - (abs({rate})*z{n}{shaped}) / {sheet.positive(f'reach{n}')}")
        return f"share{n}*z{n}"

    def describe(self, say: Teller) -> str:
        n = self.number
        values = f"a reach of {say(f'reach{n}', say.unit)} and a share of {say(f'share{n}')}"
        if say.has(f"shape{n}"):
            return f"Bouc–Wen hysteresis with a shape of {say(f'shape{n}')}, {values}"
        return f"Dahl hysteresis with {values}"


@dataclass(frozen=True)
class InputHysteresis(_Hysteresis):
    """v + share · z, as in a piezo or a magnet. With a negative share the output lags behind v."""

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        if site.place == "input":
            element = cls(site.number)
            follower = {f"m{site.number}": StateGuess(site.signal, site.spread)}
            yield Offer(element, element._starts(site, -min(site.error, 0.3)) | follower)

    def write(self, sheet: Sheet, signal: str) -> str:
        sheet.add(f"dm{self.number} = ({signal} - m{self.number}) / {RATE_LAG / sheet.fs:.3g}")
        return f"{signal} + {self._force(sheet, f'dm{self.number}')}"

    def loop(self, signal: str) -> tuple[str, str]:
        return f"m{self.number}", f"z{self.number}"


@dataclass(frozen=True)
class MechanicalHysteresis(_Hysteresis):
    """The restoring force share · z beside a section's spring, as from a joint that slips."""

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        if site.velocity is not None:
            element = cls(site.number)
            yield Offer(element, element._starts(site, min(site.error, 0.3)))

    def write(self, sheet: Sheet, signal: str) -> str:
        return self._force(sheet, f"d{signal}")

    def loop(self, signal: str) -> tuple[str, str]:
        return signal, f"z{self.number}"
