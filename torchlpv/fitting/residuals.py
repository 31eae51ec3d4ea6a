"""How much a free run's residual really says, when neighbouring samples of it are alike."""

import numpy as np
from scipy import fft

# The residual's power is averaged over bands of at least this many bins, and this share of their frequency.
BAND_BINS, BAND_SHARE = 16, 0.2
# A residual is nearly white if this many samples of it are worth one independent sample.
WHITE = 2.0


def colour(residual: np.ndarray) -> np.ndarray:
    """The smoothed power of `residual` (N,) in each bin of its real FFT, over its mean, and at least 1.

    A fit takes power out of just those bands that it depends on, so no band is believed to be quieter.
    """
    power = np.abs(fft.rfft(np.nan_to_num(residual), fft.next_fast_len(len(residual), real=True))) ** 2
    starts = [0]
    while (following := starts[-1] + max(BAND_BINS, int(BAND_SHARE * starts[-1]))) + BAND_BINS <= len(power):
        starts.append(following)
    widths = np.diff([*starts, len(power)])
    smoothed = np.repeat(np.add.reduceat(power, starts) / widths, widths)
    return np.maximum(smoothed / (power.mean() or 1.0), 1.0)


def inflation(residual: np.ndarray, output: np.ndarray) -> float:
    """How many samples of the residual (N,) are worth one independent sample, where the output has power."""
    centred = np.nan_to_num(output - np.nanmean(output))
    power = np.abs(fft.rfft(centred, fft.next_fast_len(len(output), real=True))) ** 2
    return float(np.average(colour(residual), weights=power)) if power.any() else 1.0


def coloured_gram(columns: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Cᵀ R C, for `columns` C (N, n) and the correlation matrix R of the residual (N,)."""
    length = fft.next_fast_len(len(residual), real=True)
    spectra = fft.rfft(columns.T, length) * np.sqrt(2 * (colour(residual) - 1) / length)
    spectra[:, 0] /= np.sqrt(2)
    flat = spectra.view(float)
    return columns.T @ columns + flat @ flat.T
