"""The sample rate of a signal, from its clock, the file's settings and the user's `fs`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from torchlpv.data.arrays import describe_fault
from torchlpv.data.reading.channels import Channel, Step
from torchlpv.data.reading.clocks import Sign, unit_of
from torchlpv.data.reading.names import seconds_in
from torchlpv.data.reading.sampling import Spacing, measure, simplest_rate
from torchlpv.errors import DataError

# Two rates agree within this share, which covers a step that a header gives to three digits.
AGREEMENT = 1e-3
# The units that a bare column of times may be in.
BARE_UNITS = ("s", "ms", "µs", "ns", "min", "h", "days")
# Unix time from 2001 to 2096, in seconds, and spreadsheets' day numbers from 1995 to 2064.
UNIX_TIMES = (1e9, 4e9)
SERIAL_DAYS = (35_000, 60_000)
# Beyond these steps, in seconds, the arithmetic on times overflows.
STEPS = (1e-30, 1e30)

_OVERRULE = "Leave fs out, or give time=False to ignore the file's time."


@dataclass(frozen=True, eq=False)
class Timing:
    """`uneven` holds the samples' times in seconds from the first, where they are not on a grid."""

    fs: float
    start: float
    source: str
    notices: tuple[str, ...] = ()
    uneven: np.ndarray | None = field(default=None, repr=False)
    jittered: bool = False


def agree(one: float, other: float, tolerance: float = 0.0) -> bool:
    return abs(one / other - 1) <= AGREEMENT + tolerance


def from_settings(name: str, steps: Sequence[Step], fs: float | None, unit: str, first: int) -> Timing:
    """The timing of a signal without a clock, from its sample `first` on."""
    stated = " and ".join(dict.fromkeys(f"{1 / step.seconds:.9g} Hz ({step.source})" for step in steps[:6]))
    if fs is not None:
        fitting = [step for step in steps if agree(1 / step.seconds, fs)]
        if steps and not fitting:
            raise DataError(f"fs is {fs:.9g} Hz, which conflicts with {stated} in {name}. {_OVERRULE}")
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
    rate = simplest_rate(seconds, 0.0)
    return Timing(rate, step.start + first / rate, step.source, tuple(notices))


def from_clock(
    name: str, clock: Channel, sign: Sign, part: slice, steps: Sequence[Step], fs: float | None, unit: str
) -> Timing:
    """The timing of the samples `part` of a time channel. `unit` serves where the channel has none."""
    what = f"The time {clock.name!r} of {name}"
    time = clock.values[part]
    require_whole(clock, part, what)
    if np.abs(time).max() > STEPS[1] or 0 < np.ptp(time) < STEPS[0]:
        raise DataError(f"{what} is too large or too small to be a time. Name the right column with time.")
    spacing = measure(time, what, lambda sample: clock.place(part.start + sample))
    notices: list[str] = []
    unit = unit_of(clock) or unit
    if not unit:
        rates = [fs] if fs is not None else [1 / step.seconds for step in steps]
        if spacing.step == 1 and rates and not any(_fitting_unit(spacing, rate) for rate in rates):
            numbered = from_settings(name, steps, fs, "", part.start)
            notice = f"{what} rises by 1, and was taken as a count of samples at {numbered.fs:.9g} Hz."
            return Timing(numbered.fs, time[0] / numbered.fs, numbered.source, (notice,))
        unit = _bare_unit(what, time[0], spacing, rates, sign, notices)
    scale = seconds_in(unit)
    if scale is None:
        raise DataError(f"{what} is in {unit!r}, which is no known unit of time. {_unit_remedy(clock)}")
    rate = simplest_rate(spacing.step * scale, spacing.tolerance)
    if spacing.kind != "variable":
        if fs is not None and not agree(rate, fs, spacing.tolerance):
            raise DataError(
                f"fs is {fs:.9g} Hz, which conflicts with {rate:.9g} Hz from "
                f"the time {clock.name!r} of {name}. " + _OVERRULE
            )
        if steps and not any(agree(rate, 1 / step.seconds, spacing.tolerance) for step in steps):
            notices.append(
                f"{what} gives {rate:.9g} Hz, which was used, but {steps[0].source} gives "
                f"{1 / steps[0].seconds:.9g} Hz. To use another rate, give fs and time=False."
            )
    if spacing.kind == "coarse":
        notices.append(f"{what} is rounded to a step or more. The rows were taken as even, at {rate:.9g} Hz.")
    uneven = (time - time[0]) * scale if spacing.kind in ("jittered", "variable") else None
    start = (clock.origin or 0.0) + float(time[0]) * scale
    source = f"the channel {clock.name!r}, " + ("as timestamps" if clock.origin is not None else f"in {unit}")
    return Timing(fs or rate, start, source, tuple(notices), uneven, spacing.kind == "jittered")


def require_whole(channel: Channel, part: slice, what: str) -> None:
    """Refuse missing and infinite values among the samples `part`."""
    values = channel.values[part]
    bad = np.flatnonzero(~np.isfinite(values))
    if bad.size:
        sample = part.start + int(bad[0])
        place = channel.place(sample)
        if channel.unreadable and channel.unreadable[0] == sample:
            place += f", which reads {channel.unreadable[1]!r}"
        raise DataError(describe_fault(values, bad, what, place))


def require_unbroken(name: str, counter: Channel, part: slice) -> None:
    """Refuse rows that a column of sample numbers shows to be lost or doubled. It may wrap round."""
    steps = np.diff(counter.values[part])
    broken = np.flatnonzero((steps > 1) | (steps == 0))
    if broken.size:
        kind = "has a gap" if steps[broken[0]] else "is repeated"
        raise DataError(
            f"The index {counter.name!r} of {name} {kind} at "
            f"{counter.place(part.start + int(broken[0]) + 1)}. "
            "Choose a whole stretch with start and stop, or give time=False to ignore the index."
        )


def fits_a_rate(clock: Channel, rates: Sequence[float]) -> bool:
    """Whether a column rises as the time would at one of the rates, in some unit."""
    steps = np.diff(clock.values)
    steps = steps[np.isfinite(steps)]
    if not steps.size:
        return False
    usual = steps[steps <= 2 * np.median(steps)]
    # Gaps spoil the mean of all steps, and coarse rounding that of the usual ones.
    spacings = [
        Spacing(float(part.mean()), "even", 0.02 if part is usual else 0.2)
        for part in (usual, steps)
        if part.size
    ]
    return any(spacing.step > 0 and _fitting_unit(spacing, rate) for spacing in spacings for rate in rates)


def _fitting_unit(spacing: Spacing, rate: float) -> str:
    fits = (u for u in BARE_UNITS if agree(spacing.step * (seconds_in(u) or 1), 1 / rate, spacing.tolerance))
    return next(fits, "")


def _bare_unit(
    what: str, first: float, spacing: Spacing, rates: Sequence[float], sign: Sign, notices: list[str]
) -> str:
    """The unit of times that state none. Whatever is in doubt goes into `notices`."""
    for rate in rates if spacing.kind != "variable" else ():
        if unit := _fitting_unit(spacing, rate):
            if unit != "s":
                notices.append(f"{what} has no unit, and was read in {unit}, which fits {rate:.9g} Hz.")
            return unit
    unit, reason = "s", ""
    for candidate in BARE_UNITS[1:4]:
        if UNIX_TIMES[0] <= first * (seconds_in(candidate) or 1) <= UNIX_TIMES[1]:
            unit, reason = candidate, ", as Unix time"
    in_days = _is_round(spacing.step * 86400) and not (_is_round(spacing.step) or _is_round(1 / spacing.step))
    if SERIAL_DAYS[0] <= first <= SERIAL_DAYS[1] and in_days:
        unit, reason = "days", ", as a spreadsheet's dates"
    # Clocks that count in ms or µs take steps of 1 or more, and few tests in seconds are that slow.
    if reason or spacing.step > 1 - AGREEMENT or sign < Sign.NAME:
        step = spacing.step * (seconds_in(unit) or 1)
        doubt = "has no unit" if sign >= Sign.NAME else "was chosen because it rises steadily. It has no unit"
        notices.append(
            f"{what} {doubt}, and was read in {'seconds' if unit == 's' else unit}{reason}, which gives "
            f"{1 / step:.6g} Hz. If that is wrong, give fs, or time_unit, such as ms."
        )
    return unit


def _is_round(value: float) -> bool:
    return abs(float(f"{value:.1e}") / value - 1) < 1e-4


def _unit_remedy(clock: Channel) -> str:
    return (
        f"Give time_unit if {clock.name!r} is in one of {', '.join(BARE_UNITS)}, or else fs and time=False."
    )
