"""Codes that instruments and loggers write in place of a sample, such as 9.9E37 and -9999."""

import numpy as np

from torchlpv.data.screening.scales import noise_level

# From here on lie SCPI's over-range, netCDF's fill value and the largest floats.
OVER_RANGE = 9e36
# Rows of nines, and the ends of the 16- and 32-bit integers. Either sign counts.
CODES = (
    *(10.0**digits - short for digits in range(3, 10) for short in (1, 0.1, 0.01)),
    *(999.25, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1),
)
# No output reaches one exact value this many times its range away, with nothing in between.
FAR = 10.0
# A signal moves if it spans this many times its noise.
MOVING = 10.0


def sentinels(values: np.ndarray, output: bool) -> np.ndarray:
    """Which samples (N,) are codes far outside the signal's range, in runs of any length.

    In an `output` any one value may be such a code. An input may really have been set to it.
    """
    known = ~np.isnan(values)
    found = np.abs(values) >= OVER_RANGE
    if not (known & ~found).any() or np.abs(values[known & ~found]).max() > OVER_RANGE / 1e3:
        found = np.zeros(len(values), dtype=bool)
    coded = np.isin(np.abs(values), CODES)
    rest = values[known & ~found & ~coded]
    if rest.size and np.ptp(rest):
        found |= coded & _outside(values, rest, 1.0)
    for extreme in (np.min, np.max) if output else ():
        kept = values[known & ~found]
        rest = kept[kept != extreme(kept)] if kept.size else kept
        if rest.size > len(kept) / 4 and np.ptp(np.quantile(rest, [0.1, 0.9])) > MOVING * noise_level(rest):
            found |= _outside(values, rest, FAR) & (len(kept) - len(rest) > 1)
    return found


def _outside(values: np.ndarray, rest: np.ndarray, ranges: float) -> np.ndarray:
    margin = ranges * np.ptp(rest)
    return (values < rest.min() - margin) | (values > rest.max() + margin)
