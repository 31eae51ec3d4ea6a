"""Working out the unit of a column of times that states none: seconds, Unix time or day numbers."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from torchlpv.data.reading.names import BARE_UNITS, seconds_in
from torchlpv.data.reading.time.spacing import Spacing
from torchlpv.errors import DataError

# Two rates agree within this share, which covers a step that a header gives to three digits.
AGREEMENT = 1e-3
# Unix time from 2001 to 2096, in seconds.
UNIX_TIMES = (1e9, 4e9)
# The day numbers of about 1980 to 2070.
DAY_NUMBERS = {
    "a spreadsheet's dates": (29_000, 62_000),
    "MATLAB's date numbers": (723_000, 756_000),
    "Julian dates": (2_444_000, 2_477_000),
}
DAY = 86_400
DAYS_OF_YEAR = 367
# The intervals that a logger's menu offers, in seconds. A day holds a whole number of each.
_SHORT_INTERVALS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.025, 0.04, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 4, 5, 10)
_LONG_INTERVALS = (
    *(3, 6, 15, 20, 30),
    *(60 * minutes for minutes in (1, 2, 3, 4, 5, 6, 10, 15, 20, 30)),
    *(3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12)),
)
# Read as seconds, day numbers with a smaller step give over a kilohertz from a clock that has run for hours.
FINE_STEP = 1e-3

_DATE_NAME = re.compile(r"dat(e|um)|serial|julian|\bm?jd\b", re.IGNORECASE)


@dataclass(frozen=True)
class Reading:
    """A unit for bare times. `remark` says why, or what else they may be, and is empty if all is plain."""

    unit: str
    remark: str = ""


def agree(one: float, other: float, tolerance: float = 0.0) -> bool:
    return abs(one / other - 1) <= AGREEMENT + tolerance


def fitting_unit(spacing: Spacing, rates: Sequence[float]) -> tuple[str, float] | None:
    """The unit in which the times have one of the rates, and that rate."""
    for rate in rates:
        for unit in BARE_UNITS:
            if agree(spacing.step * (seconds_in(unit) or 1), 1 / rate, spacing.tolerance):
                return unit, rate
    return None


def is_logging_interval(seconds: float) -> bool:
    """Whether a step is one that a logger's menu offers, as far as the rounding of day numbers shows."""
    return any(abs(seconds / interval - 1) <= 0.01 for interval in (*_SHORT_INTERVALS, *_LONG_INTERVALS))


def guess_unit(what: str, name: str, first: float, spacing: Spacing) -> Reading:
    """The unit of the times called `name`, from their size and their step. A toss-up is refused."""
    for unit in BARE_UNITS[1:4]:
        if UNIX_TIMES[0] <= first * (seconds_in(unit) or 1) <= UNIX_TIMES[1]:
            return Reading(unit, ", as Unix time")
    step, error = spacing.step, min(spacing.tolerance, 0.01) + 1e-4
    short, long = (
        any(abs(step * DAY / interval - 1) <= error for interval in intervals)
        for intervals in (_SHORT_INTERVALS, _LONG_INTERVALS)
    )
    in_seconds = any(abs(float(f"{value:.0e}") / value - 1) <= error for value in (step, 1 / step))
    in_seconds |= step < FINE_STEP and abs(2 ** round(math.log2(step)) / step - 1) <= error
    dates = next((kind for kind, (low, high) in DAY_NUMBERS.items() if low <= first <= high), "")
    if not dates:
        if 1 <= first < DAYS_OF_YEAR and (short or long) and not in_seconds:
            return Reading("s", ", though it may be in days of the year")
        # No instrument samples at 86,400 Hz or 8,640 Hz. Some do at 1,440 Hz.
        if in_seconds or spacing.kind != "even" or not 0 <= first < 1 or step * DAY > 61:
            return Reading("s")
        if short and spacing.tolerance < AGREEMENT:
            return Reading("days", ", as a spreadsheet's times of day")
        return Reading("s", ", though it may be in days" if long else "")
    if (short or long or _DATE_NAME.search(name)) and not in_seconds:
        return Reading("days", f", as {dates}")
    if in_seconds and not (short or long or _DATE_NAME.search(name)):
        return Reading("s")
    if step < FINE_STEP and (short or long or float(f"{1 / step:.2e}") != round(1 / step)):
        raise DataError(
            f"{what} has no unit. It starts at {first:.10g}, and so may be in seconds or in days, as "
            f"{dates} are. Give time_unit as s or days."
        )
    return Reading("s", f", though it may be in days, as {dates} are")
