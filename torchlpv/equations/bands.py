"""Choosing the band of the equations, and each signal's filter. Frequencies are in cycles a sample."""

from collections.abc import Sequence

from torchlpv.equations.spectrum import TAIL, Spectrum

NYQUIST = 0.5
# Nearer to half the sample rate, aliasing spoils the derivatives.
HIGHEST_BAND = 0.4
# Fewer bins than this leave too few equations for a fit.
FEWEST_BINS = 24
# No signal's filter passes fewer bins than this.
FEWEST_PASSED = 6
# A moving operating point spreads the perturbation's power over about this many times its own band.
SIDEBANDS = 5.0
# A record's band holds this many harmonics of its output, unless they are lost in noise.
HARMONICS = 4.0
# A signal just below its noise floor still helps, so a band ends this far past the crossing.
PAST_CROSSING = 1.3
# A floor counts as white noise if it is level within this factor, and holds under this share of the variance.
LEVEL_WITHIN = 2.0
NOISE_SHARE = 0.3


def record_band(output: Spectrum, inputs: Sequence[Spectrum]) -> float:
    driven = max((spectrum.holding(0.99) for spectrum in inputs), default=0.0)
    if not output.crossing:
        return driven or HIGHEST_BAND
    return min(PAST_CROSSING * output.crossing, max(HARMONICS * output.holding(0.999), 1.5 * driven))


def pair_band(output: Spectrum, inputs: Sequence[Spectrum]) -> float:
    """From the spectra of the small signals. An input that differs only by noise was not perturbed."""
    driven = max((spectrum.holding(0.99) for spectrum in inputs if spectrum.crossing), default=NYQUIST)
    if not output.crossing:
        return driven
    # Sidebands that lie just under white noise still add up to something.
    audible = max(2 * output.crossing, 3 * min(driven, output.crossing))
    return min(audible, max(SIDEBANDS * driven, 2 * output.holding(0.999)))


def usable_band(band: float, samples: int, fewest_bins: int) -> float:
    return min(max(band, fewest_bins / samples), HIGHEST_BAND)


def white_noise(spectrum: Spectrum) -> float:
    """The variance of the white noise under a signal, or 0 if the top of its spectrum may be signal."""
    middle = spectrum.level(max(TAIL / 2, min(spectrum.crossing, TAIL - 0.05)), TAIL)
    level = middle <= LEVEL_WITHIN * spectrum.floor and spectrum.crossing < TAIL
    return spectrum.floor if level and spectrum.floor_share < NOISE_SHARE else 0.0


def passband(spectrum: Spectrum, band: float) -> float:
    """Up to where an input or a large signal is kept. A nonlinearity folds all of it into the band."""
    whole = max(band, PAST_CROSSING * spectrum.holding(0.9999))
    if not white_noise(spectrum):
        return min(whole, NYQUIST)
    return max(min(whole, spectrum.crossing), FEWEST_PASSED * float(spectrum.frequencies[0]))
