"""When each sample of a signal was taken: its rate, its start, and where rows are lost or uneven."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Channel, Step
from torchlpv.data.reading.names import BARE_UNITS, seconds_in
from torchlpv.data.reading.time.clocks import Sign, unit_of
from torchlpv.data.reading.time.rollover import unrolled
from torchlpv.data.reading.time.spacing import ON_GRID, Spacing, is_adaptive, measure, simplest_rate
from torchlpv.data.reading.time.units import AGREEMENT, agree, fitting_unit, guess_unit
from torchlpv.data.record import MIN_SAMPLES
from torchlpv.data.resampling import fit_grid
from torchlpv.errors import DataError

# Beyond these steps, in seconds, the arithmetic on times overflows.
STEPS = (1e-30, 1e30)
# Rows that fill less than this share of their time grid are separate runs, or have a clock that jumped.
MIN_FILLED = 0.1
HOUR = 3600

OVERRULE = "Leave fs out, or give time=False to ignore the file's time."


@dataclass(frozen=True, eq=False)
class Timing:
    """A rate in Hz and a start in seconds, and how the rows stand to that grid if not one to each step."""

    fs: float
    start: float
    source: str
    notices: tuple[str, ...] = ()
    uneven: np.ndarray | None = field(default=None, repr=False)  # the rows' times from the first, in seconds
    jittered: bool = False
    slots: np.ndarray | None = field(default=None, repr=False)  # the rows' indices on the grid
    kept: np.ndarray | None = field(default=None, repr=False)  # the rows that these two are about, if not all

    def noting(self, *notices: str) -> "Timing":
        return replace(self, notices=(*self.notices, *notices))

    def times(self, rows: int) -> np.ndarray:
        """The seconds from the first of the kept rows to each, for a stretch of `rows` rows."""
        if self.uneven is not None:
            return self.uneven
        count = rows if self.kept is None else len(self.kept)
        return (np.arange(count) if self.slots is None else self.slots) / self.fs

    def with_lost_rows(self, name: str, slots: np.ndarray, place: Callable[[int], str]) -> "Timing":
        """The same timing for rows at `slots`, with a notice. Too few rows for their span are refused."""
        strides, total = np.diff(slots), slots[-1] + 1
        gaps, longest = np.count_nonzero(strides > 1), int(np.argmax(strides))
        if not gaps:
            return self
        where = f"{strides[longest] - 1:,.0f} before {place(longest + 1)}"
        where = f"in {gaps:,} gaps, the longest of {where}" if gaps > 1 else f"in a gap of {where}"
        if not len(slots) >= MIN_FILLED * total:
            raise DataError(
                f"Too little of {name} is left: only {len(slots):,} of {total:,.0f} rows "
                f"({len(slots) / total:.1%}). The rest are lost {where}. "
                "Choose one stretch with start and stop, or check the clock there."
            )
        limits.check_table(int(total), 1, f"{name}, with its lost rows,")
        return replace(self, slots=slots.astype(np.intp)).noting(
            f"{name} has lost {total - len(slots):,.0f} of its {total:,.0f} rows, {where}. "
            "They keep their place in time, as missing samples."
        )


def from_settings(name: str, steps: Sequence[Step], fs: float | None, unit: str, first: int) -> Timing:
    """The timing of a signal without a clock, from its sample `first` on."""
    stated = " and ".join(dict.fromkeys(f"{1 / step.seconds:.9g} Hz ({step.source})" for step in steps[:6]))
    if fs is not None:
        fitting = [step for step in steps if agree(1 / step.seconds, fs, step.tolerance)]
        if steps and not fitting:
            raise DataError(f"fs is {fs:.9g} Hz, which conflicts with {stated} in {name}. {OVERRULE}")
        return Timing(fs, (fitting[0].start if fitting else 0.0) + first / fs, "fs")
    if not steps:
        raise DataError(
            f"{name} has no time column and states no sample rate. Give fs, the sample rate in Hz, "
            "or name the column of times with time."
        )
    step = steps[0]
    if not all(agree(other.seconds, step.seconds) for other in steps):
        raise DataError(f"{name} states several sample rates: {stated}. Give the right one as fs.")
    seconds = step.seconds * ((seconds_in(unit) or 1.0) if step.assumed else 1.0)
    notices = []
    if step.assumed and not unit and seconds >= 1:
        notices.append(
            f"The step in {name} ({step.source}) has no unit, and was read as {seconds:g} seconds. "
            "If that is wrong, give time_unit, such as ms."
        )
    rate = simplest_rate(seconds, step.tolerance)
    return Timing(rate, step.start + first / rate, step.source, tuple(notices))


def from_counter(name: str, counter: Channel, part: slice, timing: Timing) -> Timing:
    """`timing`, with the rows that a column of sample numbers shows to be lost. The count may wrap round."""
    counts = counter.values[part]
    steps = np.diff(counts)
    if np.any(steps == 0):
        raise DataError(
            f"The index {counter.name!r} of {name} is repeated at "
            f"{counter.place(part.start + int(np.argmax(steps == 0)) + 1)}. "
            "Choose a whole stretch with start and stop, or give time=False to ignore the index."
        )
    if np.any(steps < 0) and (turn := np.nanmax(counts) + 1) in (2**8, 2**16) and np.nanmin(counts) == 0:
        steps %= turn
    slots = np.r_[0, np.cumsum(np.where(steps > 1, np.round(steps), 1.0))]
    return timing.with_lost_rows(name, slots, lambda sample: counter.place(part.start + sample))


def from_clock(
    name: str,
    clock: Channel,
    sign: Sign,
    signal: Channel,
    part: slice,
    steps: Sequence[Step],
    fs: float | None,
    unit: str,
) -> Timing:
    """The timing of the samples `part` of `signal` by `clock`. `unit` serves where the clock has none."""
    what = f"The time {clock.name!r} of {name}"
    notices = [f"{what} {clock.remark}"] if clock.remark else []
    time, kept = _timed_rows(what, clock, signal, part, notices)
    if np.abs(time).max() > STEPS[1] or 0 < np.ptp(time) < STEPS[0]:
        raise DataError(f"{what} is too large or too small to be a time. Name the right column with time.")

    def place(sample: int) -> str:
        return clock.place(part.start + (sample if kept is None else int(kept[sample])))

    def placed(timing: Timing) -> Timing:
        timing = replace(timing, notices=tuple(notices), kept=kept)
        return timing if spacing.slots is None else timing.with_lost_rows(name, spacing.slots, place)

    unit = unit_of(clock) or unit
    if clock.origin is None and (rising := unrolled(time, not unit)).remark:
        time, unit = rising.time, unit or rising.unit
        notices.append(f"{what} {rising.remark}")
    spacing = measure(time, what, place)
    if clock.origin is not None and spacing.slots is not None and spacing.step < HOUR:
        leaps = np.flatnonzero(np.abs(np.diff(time) - HOUR - spacing.step) < spacing.step / 2)
        notices += [
            f"{what} leaps by one hour at {place(leap + 1)}. If that is a change to summer time and no "
            "pause, give fs and time=False."
            for leap in leaps[:1]
        ]
    if not unit:
        rates = [fs] if fs is not None else [1 / step.seconds for step in steps]
        if abs(spacing.step - 1) < 1e-12 and rates and not fitting_unit(spacing, rates):
            counted = from_settings(name, steps, fs, "", part.start)
            notices.append(f"{what} rises by 1, and was taken as a count of samples at {counted.fs:.9g} Hz.")
            return placed(Timing(counted.fs, time[0] / counted.fs, counted.source))
        unit = _bare_unit(what, clock.name, time[0], spacing, rates, sign, notices)
    scale = seconds_in(unit)
    if scale is None:
        raise DataError(
            f"{what} is in {unit!r}, which is no known unit of time. Give time_unit if {clock.name!r} is in "
            f"one of {', '.join(BARE_UNITS)}, or else fs and time=False."
        )
    rate = simplest_rate(spacing.step * scale, spacing.tolerance)
    if spacing.kind != "variable":
        if fs is not None and not agree(rate, fs, spacing.tolerance + clock.tolerance):
            raise DataError(
                f"fs is {fs:.9g} Hz, which conflicts with {rate:.9g} Hz from "
                f"the time {clock.name!r} of {name}. {OVERRULE}"
            )
        if steps and not any(agree(rate, 1 / step.seconds, spacing.tolerance) for step in steps):
            notices.append(
                f"{what} gives {rate:.9g} Hz, which was used, but {steps[0].source} gives "
                f"{1 / steps[0].seconds:.9g} Hz. To use another rate, give fs and time=False."
            )
    if fs is None and clock.tolerance > AGREEMENT:
        notices.append(
            f"{name} states its step with so few digits that the rate may be off by "
            f"{clock.tolerance:.1%}. It was read as {rate:.9g} Hz. If that is wrong, give fs."
        )
    if spacing.kind == "coarse":
        notices.append(f"{what} is rounded to a step or more. The rows were taken as even, at {rate:.9g} Hz.")
    uneven = (time - time[0]) * scale if spacing.kind in ("jittered", "variable") else None
    start = (clock.origin or 0.0) + float(time[0]) * scale
    source = f"the channel {clock.name!r}, " + ("as timestamps" if clock.origin is not None else f"in {unit}")
    return placed(Timing(fs or rate, start, source, uneven=uneven, jittered=spacing.kind == "jittered"))


def _timed_rows(
    what: str, clock: Channel, signal: Channel, part: slice, notices: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """The times of the rows that have one of their own, and which rows of `part` those are, if not all."""
    time, kept = clock.values[part], None
    if not (known := np.isfinite(time)).all():
        kept = np.flatnonzero(known)
        if len(kept) < MIN_SAMPLES:
            raise DataError(
                f"{what} has a value in only {len(kept)} of {len(time):,} rows. Give fs and time=False."
            )
        found = f"{what} is missing in {len(time) - len(kept):,} of its {len(time):,} rows, the first being "
        found += clock.place(part.start + int(np.argmin(known)))
        step, offsets = fit_grid(time[kept], kept)
        if np.abs(offsets).max() < ON_GRID * step and kept[-1] - kept[0] >= len(kept):
            notices.append(f"{found}. The other rows are evenly spaced, and those between them were kept.")
            inner = np.arange(kept[0], kept[-1] + 1)
            time, kept = np.interp(inner, kept, time[kept]), inner
        else:
            if not np.isnan(signal.values[part][~known]).all():
                notices.append(f"{found}. Those rows were left out.")
            time = time[kept]
    steps = np.diff(time)
    if (repeats := steps == 0).any() and steps.min() >= 0 and np.count_nonzero(steps) >= MIN_SAMPLES:
        rows = np.arange(len(time)) if kept is None else kept
        # A simulator writes a row before an event and one after it. A logger may write a row twice.
        unchanged = not np.diff(signal.values[part][rows])[repeats].any()
        if (unchanged and np.mean(repeats) < 0.5 - 1 / len(time)) or is_adaptive(steps[~repeats]):
            notices.append(
                f"{what} is repeated in {repeats.sum():,} of its rows, as at a solver's events, the first "
                f"being {clock.place(part.start + int(rows[np.argmax(repeats) + 1]))}. "
                "The last row of each time was kept."
            )
            last = np.r_[~repeats, True]
            time, kept = time[last], rows[last]
    return time, kept


def _bare_unit(
    what: str,
    name: str,
    first: float,
    spacing: Spacing,
    rates: Sequence[float],
    sign: Sign,
    notices: list[str],
) -> str:
    """The unit of times that state none. Whatever is in doubt goes into `notices`."""
    if spacing.kind != "variable" and (fitting := fitting_unit(spacing, rates)):
        unit, rate = fitting
        if unit != "s":
            notices.append(f"{what} has no unit, and was read in {unit}, which fits {rate:.9g} Hz.")
        return unit
    reading = guess_unit(what, name, first, spacing)
    # Clocks that count in ms or µs take steps of 1 or more, and few tests in seconds are that slow.
    # After a stroke there may stand a unit that is not known.
    if reading.remark or spacing.step > 1 - AGREEMENT or sign < Sign.NAME or "/" in name:
        step = spacing.step * (seconds_in(reading.unit) or 1)
        doubt = "has no unit" if sign >= Sign.NAME else "was chosen because it rises steadily. It has no unit"
        notices.append(
            f"{what} {doubt}, and was read in {'seconds' if reading.unit == 's' else reading.unit}"
            f"{reading.remark}, which gives {1 / step:.6g} Hz. "
            "If that is wrong, give fs, or time_unit, such as ms."
        )
    return reading.unit
