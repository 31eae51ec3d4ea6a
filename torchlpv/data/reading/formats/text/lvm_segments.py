"""The times of a channel that was written in segments, each with its own start and step, as in LVM."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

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


def with_exact_step(segments: Sequence[Segment], scale: float) -> tuple[list[Segment], float]:
    """A channel's segments with the step that the printed one was rounded from, and its relative uncertainty.

    LabVIEW prints six decimals, so 6,400 Hz appears as 0.000156 s, which is 6,410 Hz.
    """
    first = segments[0]
    if not first.step > first.rounding > 0 or any(other.step != first.step for other in segments):
        return list(segments), 0.0
    measured = _step_between_starts(segments, scale)
    step = measured or 1 / _usual_rate(first.step * scale, first.rounding * scale) / scale
    uncertainty = 0.0 if measured else (abs(step - first.step) + first.rounding) / step
    return [replace(segment, step=step) for segment in segments], uncertainty


def _step_between_starts(segments: Sequence[Segment], scale: float) -> float | None:
    """The step with which each segment ends just where the next begins, if it rounds to the printed one."""
    first = segments[0]
    if any(segment.samples != segment.stop - segment.first for segment in segments):
        return None
    samples = np.array([segment.first - first.first for segment in segments])
    candidates = [np.array([segment.x0 - first.x0 for segment in segments])]
    # A time of day may be a computer's, and late. It takes a third segment to show that it is not.
    stamps = [segment.stamp for segment in segments if segment.stamp is not None]
    if len(stamps) == len(segments) > 2:
        candidates.append(np.array([stamp - stamps[0] for stamp in stamps], dtype=float) / 1e9 / scale)
    for starts in candidates if len(segments) > 1 else ():
        step = float(starts[-1] / samples[-1])
        if abs(step - first.step) <= first.rounding and np.abs(starts - step * samples).max() < step / 2:
            return step
    return None


def _usual_rate(step: float, rounding: float) -> float:
    """The rate that most likely printed as `step`: a round one, or one of the binary rates of analysers."""
    rate = 1 / step
    round_rates = [float(f"{rate:.{digits}e}") for digits in (0, 1)]
    binary_rates = [base * 2.0 ** round(math.log2(rate / base)) for base in (1, 100)]
    rates = (round_rates[0], *binary_rates, round_rates[1])
    return next((x for x in rates if abs(1 / x - step) <= rounding), rate)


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
    # Printed times that run on keep their own digits. `follows` rests on up to three of them, each rounded.
    if stated > times[-1] and abs(stated - follows) <= 3 * last.rounding:
        return stated, False
    starts = [stated] if stated > began else []
    if segment.stamp is not None and last.stamp is not None and segment.stamp > last.stamp:
        starts.append(began + (segment.stamp - last.stamp) / 1e9 / scale)
    for start in starts:
        if abs(start - follows) <= slack:
            return follows, False
        if start > times[-1]:
            return start, False
    return follows, True
