"""Measurement noise whose spectrum is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from torchlpv.errors import SettingError

# Rounding may push an estimated coherence this far past 1.
COHERENCE_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """The noise on the `output` and on each `input`, and their `cross` spectrum E[Y U*].

    Each is one number, or one for each of `frequencies` (Hz), scaled so that white noise shows its variance.
    For several inputs, `input` and `cross` may also be (frequencies, inputs). For a pair, all three describe
    the small signals: perturbed − baseline, or (perturbed − mirrored) / 2.
    """

    output: Any
    input: Any = 0.0
    cross: Any = 0.0
    frequencies: Any = None

    def __post_init__(self) -> None:
        frequencies = np.zeros(1) if self.frequencies is None else _numbers("frequencies", self.frequencies)
        if frequencies.ndim != 1 or not frequencies.size or (np.diff(frequencies) <= 0).any():
            raise SettingError("The noise's frequencies must be a list of increasing numbers, in Hz.")
        object.__setattr__(self, "frequencies", frequencies)
        for name in ("output", "input", "cross"):
            values = _numbers(name, getattr(self, name))
            if values.ndim > (1 if name == "output" else 2) or (
                values.ndim and len(values) != len(frequencies)
            ):
                raise SettingError(
                    f"The noise's {name} has the shape {values.shape}. Give one number, or one for each of "
                    "`frequencies`."
                )
            object.__setattr__(self, name, values)
        self.factors(frequencies, max(self._table(x).shape[1] for x in (self.input, self.cross)))

    def factors(self, frequencies: np.ndarray, inputs: int) -> np.ndarray:
        """(sources, signals, frequencies): how independent unit sources make each signal's noise."""
        output = self._at(self.output, frequencies, 1)[0]
        own, cross = (self._at(values, frequencies, inputs) for values in (self.input, self.cross))
        shared = np.abs(cross) ** 2 / np.where(own > 0, own, np.inf)
        if (shared.sum(0) > output * (1 + COHERENCE_SLACK)).any() or cross[own == 0].any():
            raise SettingError(
                "The noise's cross spectrum is too large: |cross|² may not exceed output × input."
            )
        factors = np.zeros((1 + inputs, 1 + inputs, len(frequencies)), complex)
        factors[0, 0] = np.sqrt(np.maximum(output - shared.sum(0), 0.0))
        for i in range(inputs):
            factors[i + 1, i + 1] = np.sqrt(own[i])
            factors[i + 1, 0] = cross[i] / np.sqrt(np.where(own[i] > 0, own[i], np.inf))
        return factors

    def _table(self, values: np.ndarray) -> np.ndarray:
        return (
            np.full((len(self.frequencies), 1), values)
            if not values.ndim
            else values.reshape(len(values), -1)
        )

    def _at(self, values: np.ndarray, frequencies: np.ndarray, count: int) -> np.ndarray:
        table = self._table(values)
        if table.shape[1] not in (1, count):
            raise SettingError(f"The noise describes {table.shape[1]} inputs, and there are {count}.")
        curves = np.array([np.interp(frequencies, self.frequencies, column) for column in table.T])
        return np.broadcast_to(curves, (count, len(frequencies)))


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        values = np.array(given, dtype=complex)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    signed = name == "cross"
    if not np.isfinite(values).all() or not (signed or ((values.imag == 0) & (values.real >= 0)).all()):
        raise SettingError(f"The noise's {name} must be finite numbers{'' if signed else ', none negative'}.")
    return values if signed else values.real.copy()
