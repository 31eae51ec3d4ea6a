"""Whether an input is a controller's answer to the output, with too little else in it to show the plant.

The input must follow from the output as a P, PI, PID or relay controller's does, and the output must
tell what the input does next better than the input's own past can (Granger causality).
"""

from dataclasses import dataclass

import numpy as np

from torchlpv.data.record import Record, input_signals
from torchlpv.data.screening.scales import interpolated, runs, standardised
from torchlpv.data.screening.staircases import is_staircase
from torchlpv.prediction import all_pole

# With less than this share of an input from outside, the controller is the record's tightest relation.
TOO_LITTLE = 0.2
# A controller acts on the output of up to this many samples ago.
LATENCY = 3
# The time constants, in samples, that span a derivative's filter.
FILTERS = (1.5, 5.0)
# The samples of its own past from which an input is predicted.
OWN_PAST = 16
# The output must cut the error of that prediction to this share.
CAUSAL = 0.75
# An input that its own past predicts within this share was planned. Files round at about this level.
PLANNED = 1e-4
# A term belongs to the controller if the error is this many times as large without it.
NEEDED = 2.0
# Fewer samples or switches show no rule.
FEWEST_ROWS = 100
FEWEST_SWITCHES = 8
# The integral of the output is not known across a longer gap.
LONG_GAP = 8
# A controller shows in this many samples as well as in more.
MOST_SAMPLES = 16_384


@dataclass(frozen=True)
class Feedback:
    """How far the input `signal` follows from the output.

    `unexplained` is the share of its RMS variation that the best controller leaves, or of a two-level input's
    switches that the best relay gets wrong. `controller` is "P", "PI", "PID" or "relay" if the input is
    feedback with too little outside excitation, and otherwise None. A small share alone proves nothing.
    """

    signal: str
    unexplained: float
    controller: str | None

    @property
    def flagged(self) -> bool:
        return self.controller is not None


def feedback(record: Record) -> tuple[Feedback, ...]:
    """One finding for each input of a screened record: that of the output which it follows most closely."""
    found = [
        [Feedback(key, *_judge(*_at_updates(u, y))) for y in record.outputs.T]
        for key, u in input_signals(record).items()
    ]
    return tuple(min(each, key=lambda x: (not x.flagged, x.unexplained)) for each in found)


def _at_updates(u: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The signals at the controller's rate, or a slower channel's, if that is a fraction of the record's."""
    both = np.flatnonzero(~np.isnan(u + y))
    changes = both[1:][np.diff(u[both]) != 0]
    if len(changes) < 2:
        return u[:0], y[:0]
    every = int(np.gcd.reduce(np.diff(changes)))
    first = max(both[0], changes[0] - every * ((changes[0] - both[0]) // every))
    part = slice(first, min(both[-1] + 1, first + every * MOST_SAMPLES), every)
    return standardised(u[part]), standardised(y[part])


def _judge(u: np.ndarray, y: np.ndarray) -> tuple[float, str | None]:
    known = ~np.isnan(u + y)
    if known.sum() < FEWEST_ROWS:
        return 1.0, None
    free = (u > np.nanmin(u)) & (u < np.nanmax(u))
    if not free.any():
        return _relay(u, y)
    # Anti-windup changes the integral at a limit, so each run between limits has its own constant.
    breaks = ~free & ~np.isnan(u) & (np.sum(~free & ~np.isnan(u)) > 2)
    for start, stop in runs(np.isnan(y)):
        breaks[start:stop] |= stop - start > LONG_GAP
    rows = np.flatnonzero(known & ~breaks & ~np.isnan(np.roll(y, 1)))
    rows = rows[rows >= OWN_PAST]
    if len(rows) < FEWEST_ROWS:
        return 1.0, None
    output = interpolated(y)
    present, run = _lagged(output, 0, LATENCY + 1), np.cumsum(breaks)[rows]
    filtered = np.column_stack([_low_pass(output, constant) for constant in FILTERS])
    integral = np.column_stack([standardised(np.cumsum(output)), np.linspace(-1, 1, len(u))])

    def left(*columns: np.ndarray) -> float:
        table = _centred(np.column_stack([u, *columns])[rows], run)
        return _error(table[:, 1:], table[:, 0]) / (float(table[:, 0].std()) or 1.0)

    share = min(left(present, filtered, integral), 1.0)
    if share > TOO_LITTLE or is_staircase(u):
        return share, None
    own = np.column_stack([np.ones(len(u)), _lagged(interpolated(u), 1, OWN_PAST + 1)])
    recent = rows[~breaks[rows - 1] & known[rows - 1]]
    alone = _error(own[recent], u[recent])
    helped = _error(np.column_stack([own, _lagged(output, 0, OWN_PAST + 1)])[recent], u[recent])
    if len(recent) < FEWEST_ROWS or alone < PLANNED or helped > CAUSAL * alone:
        return share, None
    if min(left(column) for column in present.T) <= NEEDED * max(helped, PLANNED):
        return share, "P"
    # Without an integral, the relation is as likely the inverse of a plant that answers at once.
    if left(present, filtered) < NEEDED * max(share, PLANNED):
        return share, None
    plain = min(left(column, standardised(np.cumsum(column)), integral[:, 1]) for column in present.T)
    return share, "PI" if plain <= NEEDED * max(share, PLANNED) else "PID"


def _relay(u: np.ndarray, y: np.ndarray) -> tuple[float, str | None]:
    """A relay leaves each of its two states exactly when the output passes a threshold."""
    switches = np.flatnonzero(np.abs(np.diff(u)) > 0) + 1
    if not FEWEST_SWITCHES <= len(switches) < len(u) - FEWEST_SWITCHES:
        return 1.0, None
    errors = []
    for seen in _lagged(y, 0, LATENCY + 1).T:
        valid = ~np.isnan(seen[1:] + np.diff(u))
        states = [(valid & (way * u[:-1] > 0), way) for way in (1, -1)]
        for sign in (1, -1):
            errors.append(sum(_wrong(sign * way * seen[1:][at], np.diff(u)[at] != 0) for at, way in states))
    share = min(min(errors) / len(switches), 1.0)
    # A square wave's steady state also switches at one value of the output, but by the clock.
    high = np.flatnonzero(np.diff(interpolated(u) > 0) & (interpolated(u) > 0)[1:])
    clocked = np.ptp(np.diff(high)) <= 1 + np.isnan(u).any()
    # A plant that answers at once passes the threshold because of the switch, by a jump.
    moves = np.abs(np.diff(interpolated(y)))
    caused = np.median(moves[switches - 1]) > NEEDED * np.quantile(np.delete(moves, switches - 1), 0.9)
    return share, "relay" if share < TOO_LITTLE and not (clocked or caused) else None


def _wrong(seen: np.ndarray, switched: np.ndarray) -> int:
    """The fewest errors of a rule that switches when `seen` is above a threshold."""
    order = np.lexsort((~switched, seen))
    missed = np.r_[0, np.cumsum(switched[order])]
    false = np.r_[np.cumsum(~switched[order][::-1])[::-1], 0]
    return int(np.min(missed + false))


def _lagged(values: np.ndarray, first: int, stop: int) -> np.ndarray:
    return values[(np.arange(len(values))[:, None] - np.arange(first, stop)).clip(0)]


def _low_pass(values: np.ndarray, constant: float) -> np.ndarray:
    pole = np.exp(-1 / constant)
    return all_pole([1, -pole], (1 - pole) * (values - values[0]))


def _centred(table: np.ndarray, run: np.ndarray) -> np.ndarray:
    """The rows of a table, less the mean of their run."""
    _, starts, counts = np.unique(run, return_index=True, return_counts=True)
    return table - np.repeat(np.add.reduceat(table, starts) / counts[:, None], counts, axis=0)


def _error(columns: np.ndarray, target: np.ndarray) -> float:
    """The RMS error of a least-squares fit, corrected for its number of weights."""
    residual = target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0]
    return float(np.sqrt(np.sum(residual**2) / max(len(target) - columns.shape[1], 1)))
