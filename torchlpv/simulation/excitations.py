"""Kinds of input. Each is a description, from which `draw` makes one signal."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from numpy.polynomial import Polynomial

from torchlpv.errors import SettingError
from torchlpv.simulation.checks import finite, frequency_band, positive, whole
from torchlpv.simulation.signals import Signal, Swept, periodic

# A band's edge that is a harmonic but for rounding still counts as one.
EDGE_SLACK = 1e-9
# Bounds the memory that a mistyped period or band can ask for.
MAX_HARMONICS = 2**20
# Filtered noise repeats only after this many records' lengths. No whole number, so that it leaks.
NOISE_PERIOD = 1 + math.sqrt(2)
# Beyond this multiple of its cut-off, filtered noise has no power left to speak of.
NOISE_REACH = 2.0


@runtime_checkable
class Excitation(Protocol):
    """What an experiment needs from an input. `rms` leaves the offset out, and `band` is in Hz."""

    @property
    def rms(self) -> float: ...

    @property
    def band(self) -> tuple[float, float]: ...

    def draw(self, duration: float, generator: np.random.Generator) -> Signal:
        """One signal for a record of `duration` seconds. It also exists before the record, to settle on."""


@dataclass(frozen=True)
class Sine:
    """offset + √2 · rms · sin(2π · frequency · t + phase), with t = 0 at the record's first sample."""

    rms: float
    frequency: float
    phase: float = 0.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        positive(self.rms, "The sine's rms")
        positive(self.frequency, "The sine's frequency")
        finite(self.phase, "The sine's phase")
        finite(self.offset, "The sine's offset")

    @property
    def band(self) -> tuple[float, float]:
        return self.frequency, self.frequency

    def draw(self, duration: float, generator: np.random.Generator) -> Signal:
        phase = Polynomial([self.phase, 2 * np.pi * self.frequency])
        return Swept(math.sqrt(2) * self.rms, phase, self.offset)


@dataclass(frozen=True)
class _Broadband:
    rms: float
    band: tuple[float, float]
    offset: float = 0.0

    def __post_init__(self) -> None:
        name = type(self).__name__
        positive(self.rms, f"The rms of {name}")
        finite(self.offset, f"The offset of {name}")
        object.__setattr__(self, "band", frequency_band(self.band, f"The band of {name}"))


@dataclass(frozen=True)
class Multisine(_Broadband):
    """Equal sinusoids at every harmonic of 1 / `period` in the band. The period defaults to the record's."""

    phases: Literal["random", "schroeder"] = "random"
    period: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.phases not in ("random", "schroeder"):
            raise SettingError(f"The multisine's phases are {self.phases!r}. Choose random or schroeder.")
        if self.period is not None:
            positive(self.period, "The multisine's period")

    def draw(self, duration: float, generator: np.random.Generator) -> Signal:
        period = self.period or duration
        harmonics = harmonics_in(self.band, period)
        count = np.arange(len(harmonics))
        if self.phases == "random":
            phases = generator.uniform(0, 2 * np.pi, len(count))
        else:
            phases = -np.pi * count * (count + 1) / len(count)
        return periodic(harmonics, np.exp(1j * phases), period, self.rms, self.offset)


@dataclass(frozen=True)
class Chirp(_Broadband):
    """A sine whose frequency rises linearly through the band during the record."""

    def draw(self, duration: float, generator: np.random.Generator) -> Signal:
        low, high = self.band
        phase = Polynomial([0.0, 2 * np.pi * low, np.pi * (high - low) / duration])
        return Swept(math.sqrt(2) * self.rms, phase, self.offset)


@dataclass(frozen=True)
class FilteredNoise(_Broadband):
    """Gaussian noise with the spectrum of Butterworth filters of that `order` at the band's edges."""

    order: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        whole(self.order, "The filter's order", 1)

    def draw(self, duration: float, generator: np.random.Generator) -> Signal:
        low, high = self.band
        period = NOISE_PERIOD * duration
        harmonics = harmonics_in((0.0, NOISE_REACH * high), period)
        frequency = harmonics / period
        with np.errstate(over="ignore"):
            loss = (1 + (frequency / high) ** (2 * self.order)) * (1 + (low / frequency) ** (2 * self.order))
        white = generator.normal(size=len(harmonics)) + 1j * generator.normal(size=len(harmonics))
        return periodic(harmonics, white / np.sqrt(loss), period, self.rms, self.offset)


def harmonics_in(band: tuple[float, float], period: float) -> np.ndarray:
    """The multiples of 1 / `period` that lie in the band."""
    if band[1] * period > MAX_HARMONICS:
        raise SettingError(
            f"Up to {band[1]:g} Hz, a period of {period:g} s has over {MAX_HARMONICS:,} harmonics. "
            "Shorten it, or lower the band."
        )
    first = max(1, math.ceil(band[0] * period - EDGE_SLACK))
    harmonics = np.arange(first, math.floor(band[1] * period + EDGE_SLACK) + 1)
    if not len(harmonics):
        raise SettingError(
            f"No harmonic of a period of {period:g} s lies between {band[0]:g} and {band[1]:g} Hz. "
            "Widen the band, or make the record longer."
        )
    return harmonics
