"""The three inputs of a lab test, for a signal generator."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.simulation.checks import finite, frequency_band, positive, whole
from torchlpv.simulation.examples import LAB_SHARE
from torchlpv.simulation.excitations import harmonics_in
from torchlpv.simulation.experiment import MAX_SAMPLES, SINE_SHARE

# The paper's example has 20 lines. With fewer than half of that, there are too few equations.
GOOD_LINES = 20
MIN_LINES = 8
# The moving operating point spreads the response to five times the band, which the samples must hold.
GOOD_OVERSAMPLING = 10
# Of this many random multisines, the one with the lowest peak is taken.
DRAWS = 16
# Past this share, the perturbation is no longer small beside the large input.
MAX_SHARE = 0.25
MAX_INPUTS = 8
# Further inputs take their frequencies from this share of the first one's upwards.
SECOND_SINE = 0.6
# Keeps a value within the limit after it is rounded to nine digits.
HEADROOM = 1e-8


@dataclass(frozen=True, eq=False)
class Design:
    """One period of each input, (N,) or (N, inputs), which a generator can repeat without a jump."""

    fs: float
    baseline: np.ndarray
    perturbation: np.ndarray
    frequencies: tuple[float, ...]  # Hz, of each input's large sine
    band: tuple[float, float]  # Hz, the perturbation's first and last line
    lines: int

    @property
    def time(self) -> np.ndarray:
        return np.arange(len(self.baseline)) / self.fs

    @property
    def perturbed(self) -> np.ndarray:
        return self.baseline + self.perturbation

    @property
    def mirrored(self) -> np.ndarray:
        return self.baseline - self.perturbation


def design_inputs(
    fs: float,
    duration: float,
    band: Any,
    amplitude: float,
    *,
    offset: float = 0.0,
    share: float = LAB_SHARE,
    frequency: float | None = None,
    inputs: int = 1,
    seed: int = 0,
) -> Design:
    """A large sine and a small multisine in `band` (Hz), whose sum and difference stay within ± `amplitude`.

    All three swing about `offset`. `share` is the perturbation's RMS over the sine's amplitude. The sine's
    `frequency` defaults to a third of the band's top, and is rounded to whole cycles in `duration` seconds.
    """
    if positive(fs, "fs") * positive(duration, "The duration") * whole(inputs, "inputs", 1) > MAX_SAMPLES:
        raise SettingError(f"That makes over {MAX_SAMPLES:,} values. Shorten the duration, or lower fs.")
    if inputs > MAX_INPUTS:
        raise SettingError(f"inputs is {inputs}. Give at most {MAX_INPUTS}.")
    if positive(share, "The share") > MAX_SHARE:
        raise SettingError(f"The share is {share:g}. A perturbation is small: give {MAX_SHARE} or less.")
    reach = positive(amplitude, "The amplitude") * (1 - HEADROOM) - HEADROOM * abs(
        finite(offset, "The offset")
    )
    if reach < amplitude / 2:
        raise SettingError(f"An amplitude of {amplitude:g} is lost beside the offset. Raise it.")
    samples = max(round(fs * duration), 1)
    lines = _lines(frequency_band(band, "The band"), fs, samples)
    cycles = _cycles(frequency, inputs, lines, fs, samples)
    generator = np.random.default_rng(whole(seed, "The seed", 0))
    large = np.sin(2 * np.pi * np.outer(np.arange(samples), cycles) / samples)
    small = share * np.column_stack([_multisine(lines, samples, generator) for _ in cycles])
    gain = reach / (np.abs(large) + np.abs(small)).max(axis=0)
    shape = (samples,) if inputs == 1 else (samples, inputs)
    step = fs / samples
    return Design(
        float(fs),
        (offset + gain * large).reshape(shape),
        (gain * small).reshape(shape),
        tuple((cycles * step).tolist()),
        (float(lines[0] * step), float(lines[-1] * step)),
        len(lines),
    )


def _lines(band: tuple[float, float], fs: float, samples: int) -> np.ndarray:
    """The perturbation's DFT bins."""
    low, high = band
    faster = f"Sample at {GOOD_OVERSAMPLING * high:g} Hz or more, or lower the band."
    longer = f"Make the duration {GOOD_LINES / (high - low):.3g} s or more, or widen the band."
    if high >= fs / 2:
        raise SettingError(f"The band reaches {high:g} Hz, which samples at {fs:g} Hz cannot show. {faster}")
    if (high - low) * samples / fs < MIN_LINES:
        raise SettingError(f"The band holds fewer than {MIN_LINES} frequency lines. {longer}")
    lines = harmonics_in(band, samples / fs)
    if fs < GOOD_OVERSAMPLING * high:
        warnings.warn(f"The response's harmonics may alias. {faster}", TorchLPVWarning, stacklevel=3)
    if len(lines) < GOOD_LINES:
        warnings.warn(f"{len(lines)} frequency lines are few. {longer}", TorchLPVWarning, stacklevel=3)
    return lines


def _cycles(frequency: float | None, inputs: int, lines: np.ndarray, fs: float, samples: int) -> np.ndarray:
    """Each sine's cycles in the record. They share no factor, so the inputs meet in every combination."""
    wanted = (
        SINE_SHARE * lines[-1] if frequency is None else positive(frequency, "The frequency") * samples / fs
    )
    cycles = [round(min(wanted, samples))]
    if cycles[0] < 1:
        raise SettingError(f"The sine makes no whole cycle. Give a frequency from {fs / samples:.3g} Hz up.")
    candidate = max(2, round(SECOND_SINE * cycles[0]))
    while len(cycles) < inputs:
        if all(np.gcd(candidate, taken) == 1 for taken in cycles):
            cycles.append(candidate)
        candidate += 1
    if max(cycles) >= samples / 2:
        raise SettingError(f"Samples at {fs:g} Hz cannot show so fast a sine. Lower its frequency.")
    return np.array(cycles)


def _multisine(lines: np.ndarray, samples: int, generator: np.random.Generator) -> np.ndarray:
    """Equal lines with random phases, and an RMS of 1."""

    def draw() -> np.ndarray:
        spectrum = np.zeros(samples // 2 + 1, complex)
        spectrum[lines] = np.exp(2j * np.pi * generator.random(len(lines)))
        return np.fft.irfft(spectrum, samples)

    signal = min((draw() for _ in range(DRAWS)), key=lambda values: np.abs(values).max())
    return signal / signal.std()
