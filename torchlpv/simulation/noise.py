"""Stationary Gaussian measurement noise."""

import math
from dataclasses import dataclass

import numpy as np

from torchlpv.errors import SettingError
from torchlpv.prediction import all_pole
from torchlpv.simulation.checks import finite, positive

# Past this many decibels either way, the signal or the noise is lost in float64's rounding.
MAX_DECIBELS = 300


@dataclass(frozen=True)
class Noise:
    """Noise `snr` dB below the output, and `input_snr` dB below each input. None means no noise there.

    For a pair, the ratios refer to the small signals, and the baseline stays clean unless `on_baseline`.
    Coloured noise is white noise through a two-pole filter. Its `resonance` is a share of the top excited
    frequency, and the default gives the paper's 0.174 Hz on its example.
    """

    snr: float | None = 25.0
    input_snr: float | None = None
    coloured: bool = False
    on_baseline: bool = False
    resonance: float = 0.435
    damping: float = 0.1

    def __post_init__(self) -> None:
        for name in ("snr", "input_snr"):
            value = getattr(self, name)
            if value is not None and abs(finite(value, f"The noise's {name}")) > MAX_DECIBELS:
                raise SettingError(f"The noise's {name} is {value!r}. Give decibels within ±{MAX_DECIBELS}.")
        positive(self.resonance, "The noise's resonance")
        if positive(self.damping, "The noise's damping") >= 1:
            raise SettingError(f"The noise's damping is {self.damping!r}. Give a ratio between 0 and 1.")

    def draw(self, samples: int, top: float, generator: np.random.Generator) -> np.ndarray:
        """Noise of unit variance. `top` is the top excited frequency, in cycles a sample."""
        white = generator.normal(size=samples)
        if not self.coloured:
            return white
        gain, poles, correlation = self._filter(top)
        # The two samples before the first come from the stationary distribution, so nothing has to settle.
        last, fresh = generator.normal(size=2)
        past = [last, correlation * last + math.sqrt(1 - correlation**2) * fresh]
        return all_pole(poles, gain * white, past[::-1])

    def power(self, frequencies: np.ndarray, top: float) -> np.ndarray:
        """The spectrum of `draw`, 1 for white noise. Both arguments are in cycles a sample."""
        if not self.coloured:
            return np.ones(np.shape(frequencies))
        gain, poles, _ = self._filter(top)
        return gain**2 / np.abs(np.polyval(poles, np.exp(2j * np.pi * np.asarray(frequencies)))) ** 2

    def _filter(self, top: float) -> tuple[float, list[float], float]:
        """The gain for unit variance, the denominator, and the correlation of neighbouring samples."""
        omega = 2 * np.pi * self.resonance * top
        radius = math.exp(-self.damping * omega)
        first, second = -2 * radius * math.cos(omega * math.sqrt(1 - self.damping**2)), radius**2
        correlation = -first / (1 + second)
        return math.sqrt((1 - second**2) * (1 - correlation**2)), [1.0, first, second], correlation
