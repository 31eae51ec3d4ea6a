"""The times of a channel that was written in segments, each with its own start and step, as in LVM."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Segment:
    """What one header says of one channel, for the table's rows from `first` to `stop`.

    Under one header, the rows may hold many packets of `samples` samples each.
    """

    first: int
    stop: int
    samples: int
    x0: float
    step: float
    rounding: float  # the most by which the printed step may be off
    stamp: int | None  # the time of day of the first sample, in nanoseconds


def joined_times(
    segments: Sequence[Segment],
    leads: Sequence[Segment],
    x: np.ndarray | None,
    zero: int | None,
    scale: float,
) -> tuple[np.ndarray, np.ndarray | None, bool]:
    """The rows that hold a channel's samples, their times, and whether pieces were joined on trust.

    `x` is the table's column of times, if filled in, and `leads` are the segments of the channel that it was
    written for. Times are in units of `scale` seconds, and are None if the file gives none. A channel whose
    stamp is after `zero` starts that much later.
    """
    held: list[np.ndarray] = []
    pieces: list[np.ndarray] = []
    shift, joined = 0.0, False
    before: tuple[Segment, float] | None = None  # the last segment, and the time of its first sample
    for segment, lead in zip(segments, leads, strict=True):
        rows, times = _own_times(segment, lead, x)
        if times is None:
            return rows, None, False
        if not len(rows):
            continue
        # Under one header, each packet may count its time from the start again.
        restarts = np.flatnonzero(np.diff(times) < 0) + 1
        if restarts.size and 1 < segment.samples < len(times) and not np.any(restarts % segment.samples):
            ends = np.zeros(len(times))
            ends[restarts] = times[restarts - 1] + segment.step - times[restarts]
            times, joined = times + np.cumsum(ends), True
        if before is None:
            if zero is not None and segment.stamp is not None and segment.samples > 1:
                shift = (segment.stamp - zero) / 1e9 / scale
        else:
            start, trusted = _start(segment, times[0] + shift, *before, pieces[-1], scale)
            shift, joined = start - times[0], joined or trusted
        held.append(rows)
        pieces.append(times + shift)
        before = segment, float(pieces[-1][0])
    if not pieces:
        return np.empty(0, dtype=int), None, False
    return np.concatenate(held), np.concatenate(pieces), joined


def _own_times(segment: Segment, lead: Segment, x: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows of one segment that hold the channel, and their times as the segment alone gives them."""
    rows = np.arange(segment.first, segment.stop)
    if 0 <= segment.samples < lead.samples <= 2**31:
        rows = rows[(rows - segment.first) % lead.samples < segment.samples]
    # Single readings have a step of 1 by default, which means nothing.
    if x is not None and (lead.samples <= 1 or (segment.step, segment.samples) == (lead.step, lead.samples)):
        return rows, x[rows] + (segment.x0 - lead.x0)
    if not segment.step > 0:
        return rows, None
    step = segment.step
    if lead.step > 0:
        # Steps are printed to six decimals. One that is a multiple of the lead's keeps pace with it.
        exact = lead.step
        if x is not None and (last := min(segment.stop - segment.first, lead.samples) - 1) > 0:
            measured = (x[segment.first + last] - x[segment.first]) / last
            exact = measured if abs(measured - exact) <= lead.rounding else exact
        ratio = np.round(step / exact) if step >= exact else 1 / np.round(exact / step)
        if (
            abs(ratio * exact - step) <= segment.rounding + ratio * lead.rounding
            and segment.rounding < step / 100
        ):
            step = ratio * exact
    return rows, segment.x0 + step * np.arange(len(rows))


def _start(
    segment: Segment, stated: float, last: Segment, began: float, times: np.ndarray, scale: float
) -> tuple[float, bool]:
    """When a segment starts, after `last` with its `times`, and whether that is only assumed."""
    step = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else last.step
    follows = times[-1] + step
    # The printed step's rounding adds up over a segment.
    slack = step / 2 + len(times) * min(last.rounding, step / 1000) if len(times) > 1 else 0.0
    starts = [stated] if stated > began else []
    if segment.stamp is not None and last.stamp is not None and segment.stamp > last.stamp:
        starts.append(began + (segment.stamp - last.stamp) / 1e9 / scale)
    for start in starts:
        if abs(start - follows) <= slack:
            return follows, False
        if start > times[-1]:
            return start, False
    return follows, True
