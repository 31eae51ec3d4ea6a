"""Whether the output answers a doubtful feature of an input, such as a pulse or a jump."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from torchlpv.data.screening.scales import joined, runs, standardised

# A predictor sees the means of a signal's past between these lags: far back, with few weights.
LAGS = (0, 1, 2, 3, 4, 6, 10, 16, 24, 32, 48)
MEMORY = LAGS[-1]
# A change in the squared errors by this many variances is beyond what the weights gain by chance.
DECISIVE = 30.0
# After a gap of more samples than this, the output's past is not known.
STALE = 4
# Errors below this share of the output are rounding.
EXACT = 1e-7


def support(y: np.ndarray, others: np.ndarray, given: np.ndarray, mended: np.ndarray) -> np.ndarray:
    """For each sample (N,), how much better an ARX model predicts `y` from `given` than from `mended`.

    These are two versions of one input, and `others` (N, m) are the other inputs. The unit is `DECISIVE`
    variances, so the sum over the `MEMORY` samples after a feature is above 1 if the output answers it, and
    below -1 if it clearly does not.
    """
    known = np.flatnonzero(~np.isnan(y))
    if len(known) < 2:
        return np.zeros(len(y))
    # A missing sample repeats the last one, since an interpolated past would give the present away.
    output = standardised(y[known[(np.cumsum(~np.isnan(y)) - 1).clip(0)]])
    usable = ~np.isnan(y)
    longest = STALE * np.median(np.diff(known))
    for start, stop in runs(np.isnan(y)):
        usable[stop : stop + MEMORY] &= start == 0 or stop - start <= longest
    shared = [np.ones((len(y), 1)), _past(output)[:, 1:], *(_past(standardised(joined(u))) for u in others.T)]
    squares = []
    for u in (given, mended):
        columns = np.hstack([*shared, _past(standardised(joined(u)))]) * usable[:, None]
        weights = np.linalg.lstsq(columns.T @ columns, columns.T @ output, rcond=EXACT**2)[0]
        squares.append((output * usable - columns @ weights) ** 2)
    # Where both fit poorly, the weights can gain more by chance.
    local = np.min(uniform_filter1d(squares, 2 * MEMORY, axis=1), axis=0) / usable.mean()
    return (squares[1] - squares[0]) / (DECISIVE * local.clip(max(local.mean(), EXACT**2)))


def _past(values: np.ndarray) -> np.ndarray:
    sums = np.cumsum(np.r_[np.full(MEMORY, values[0]), values])
    back = [sums[MEMORY - lag : len(sums) - lag] for lag in LAGS]
    return -np.diff(np.column_stack(back)) / np.diff(LAGS)
