"""Codes in place of a sample, such as 9.9E37 and -9999, in arrays that no reader has seen."""

import numpy as np

from torchlpv.data.arrays import present
from torchlpv.data.screening.scales import noise_level
from torchlpv.data.sentinels import sentinels as usual_codes

# No output returns to one exact value this many times its range away, with nothing in between.
FAR = 10.0
# A signal moves if it spans this many times its noise.
MOVING = 10.0


def sentinels(values: np.ndarray, output: bool) -> np.ndarray:
    """Which samples (N,) are codes far outside the signal's range, in runs of any length.

    In an `output` any one value may be such a code. An input may really have been set to it.
    """
    found = usual_codes(values)
    for extreme in (np.min, np.max) if output else ():
        kept = present(values[~found])
        rest = kept[kept != extreme(kept)] if kept.size else kept
        if len(kept) / 4 < len(rest) < len(kept) - 1:
            moves = np.ptp(np.quantile(rest, [0.1, 0.9])) > MOVING * noise_level(rest)
            margin = FAR * np.ptp(rest)
            found |= moves & ((values < rest.min() - margin) | (values > rest.max() + margin))
    return found
