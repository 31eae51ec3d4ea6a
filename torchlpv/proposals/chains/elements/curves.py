"""Smooth curves that are learned from the data: in series, at the sensor, and in feedback."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from torchlpv.fitting.curves import LearnedCurve, straight_curve
from torchlpv.proposals.chains.element import Element, Offer, Site, Teller
from torchlpv.proposals.chains.sheet import Sheet


def new_curve(argument: np.ndarray, level: float, slope: float, bend: float, size: float) -> LearnedCurve:
    """The line `level` + `slope` · argument, which may bend by about `bend`. A `size` of 0 fixes it."""
    return straight_curve(level, np.array([slope]), size).over(argument[:, None], bend)


@dataclass(frozen=True)
class Curve(Element):
    """f(v). Its straight part stays the identity, since the chain's gain and offset do what that would."""

    title = "curve"

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        # Through two levels, every curve is a straight line.
        if site.place in ("input", "inner") and len(np.unique(site.signal)) > 2:
            start = new_curve(site.signal, 0.0, 1.0, 2 * site.error * site.spread, 0.0)
            yield Offer(cls(site.number), {f"f{site.number}": start})

    def write(self, sheet: Sheet, signal: str) -> str:
        return f"f{self.number}({signal})"

    def describe(self, say: Teller) -> str:
        return f"the curve f{self.number}"


@dataclass(frozen=True)
class SensorCurve(Element):
    """h(v), in the output's own unit."""

    title = "curve"
    has_gain = has_offset = True

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        if site.place == "sensor":
            known = np.isfinite(site.measured)
            signal, measured = site.signal[known], site.measured[known]
            slope = float(np.mean((signal - signal.mean()) * measured)) / site.spread**2
            level, size = float(measured.mean() - slope * signal.mean()), float(measured.std())
            start = new_curve(site.signal, level, slope, 2 * site.error * size, size)
            yield Offer(cls(site.number), {f"h{site.number}": start})

    def write(self, sheet: Sheet, signal: str) -> str:
        return f"h{self.number}({signal})"

    def describe(self, say: Teller) -> str:
        return f"the sensor's curve h{self.number}"


@dataclass(frozen=True)
class FeedbackCurve(Element):
    """g(x) or g(dx): what a spring, a damper or an outflow has beyond the section's own straight line."""

    of_velocity: bool = False

    title = "feedback curve"

    @classmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        if site.place == "section":
            for of_velocity, argument in ((False, site.signal), (True, site.velocity)):
                if argument is not None:
                    start = new_curve(argument, 0.0, 0.0, 2 * site.error * site.spread, 0.0)
                    yield Offer(cls(site.number, of_velocity), {f"g{site.number}": start})

    def write(self, sheet: Sheet, signal: str) -> str:
        return f"g{self.number}({'d' if self.of_velocity else ''}{signal})"

    def describe(self, say: Teller) -> str:
        return f"the curve g{self.number}, fed back from its {'velocity' if self.of_velocity else 'state'}"
