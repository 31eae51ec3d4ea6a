"""Whether the output responds to a doubtful feature of an input, such as a pulse or a jump."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from torchlpv.data.screening.scales import interpolated, runs, standardised

# A predictor sees the means of a signal's past between these lags: far back, with few weights.
# It does not see an input's present, which under feedback follows from the output.
LAGS = (1, 2, 3, 4, 6, 10, 16, 24, 32, 48)
MEMORY = LAGS[-1]
# The longest dead time that leaves some of the memory for the response.
DEAD_TIME = 40
# A change in the squared errors by this many variances is beyond what the weights gain by chance.
DECISIVE = 30.0
# After a gap of more samples than this, the output's past is not known.
STALE = 4
# Errors below this share of the output are rounding.
EXACT = 1e-7


def support(y: np.ndarray, others: np.ndarray, given: np.ndarray, mended: np.ndarray) -> np.ndarray:
    """For each sample (N,), how much better an ARX model predicts `y` from `given` than from `mended`.

    These are two versions of one input, and `others` (N, m) are the other inputs. The unit is `DECISIVE`
    variances, so the sum over the `MEMORY` samples after a feature is above 1 if the output follows it, and
    below -1 if it clearly does not. The evidence of several outputs, as `y` (N, outputs), adds up.
    """
    return np.sum([_support(output, others, given, mended) for output in y.reshape(len(y), -1).T], axis=0)


def _support(y: np.ndarray, others: np.ndarray, given: np.ndarray, mended: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(~np.isnan(y))
    if len(known) < 2:
        return np.zeros(len(y))
    # A missing sample repeats the last one, since an interpolated past would give the present away.
    output = standardised(y[known[(np.cumsum(~np.isnan(y)) - 1).clip(0)]])
    usable = ~np.isnan(y)
    longest = STALE * np.median(np.diff(known))
    for start, stop in runs(np.isnan(y)):
        usable[stop : stop + MEMORY] &= start == 0 or stop - start <= longest
    own = np.column_stack([np.ones(len(y)), _past(output)])
    surprise = _errors(own, output, usable)
    shared = [own, *(_acting(u, surprise) for u in others.T)]
    squares = [
        _errors(np.hstack([*shared, _acting(u, surprise)]), output, usable) ** 2 for u in (given, mended)
    ]
    # Where both fit poorly, the weights can gain more by chance.
    local = np.min(uniform_filter1d(squares, 2 * MEMORY, axis=1), axis=0) / usable.mean()
    return (squares[1] - squares[0]) / (DECISIVE * local.clip(max(local.mean(), EXACT**2)))


def _errors(columns: np.ndarray, output: np.ndarray, usable: np.ndarray) -> np.ndarray:
    columns = columns * usable[:, None]
    weights = np.linalg.lstsq(columns.T @ columns, columns.T @ output, rcond=EXACT**2)[0]
    return output * usable - columns @ weights


def _acting(u: np.ndarray, surprise: np.ndarray) -> np.ndarray:
    """An input's past, counted from just before the dead time after which its moves surprise the output."""
    u = standardised(interpolated(u))
    moves = np.diff(u, prepend=u[0])
    match = [abs(surprise[lag:] @ moves[: len(u) - lag]) for lag in range(min(DEAD_TIME, len(u)))]
    late = max(int(np.argmax(match)) - 2, 0)
    return _past(np.r_[np.full(late, u[0]), u[: len(u) - late]])


def _past(values: np.ndarray) -> np.ndarray:
    sums = np.cumsum(np.r_[np.full(MEMORY, values[0]), values])
    back = [sums[MEMORY - lag : len(sums) - lag] for lag in LAGS]
    return -np.diff(np.column_stack(back)) / np.diff(LAGS)
