"""Parsing a column of dates, times of day or durations into seconds."""

import re
from array import array
from datetime import date
from functools import lru_cache

import numpy as np

from torchlpv.data.reading.formats.numerals import MAX_CELL

DAY = 86_400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ](?:\d{4}|\d\d)|[A-Za-z]{3,9} \d\d?,? \d{4}"
)
_CLOCK = (
    r"(?:(?P<hours>\d{1,4}):)?(?P<minutes>\d\d?):(?P<seconds>\d\d?)(?:[.,:](?P<fraction>\d+))?"
    r"(?: ?(?P<half>[AaPp])\.?[Mm]\.?)? ?(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?)?"
)
_STAMP = re.compile(
    rf"(?:(?P<date>{_DATE})|(?P<days>\d{{1,5}}) days?)?(?:(?:^|,? +|[T_]){_CLOCK})?", re.ASCII
)
_EPOCH = date(1970, 1, 1).toordinal()


def is_stamp(cell: str) -> bool:
    return 3 < len(cell) <= MAX_CELL and bool(_STAMP.fullmatch(cell))


class Stamps:
    """A column of timestamps. Whether days or months come first is settled when all have been seen."""

    def __init__(self) -> None:
        self._day_first, self._month_first = array("d"), array("d")
        self._seconds, self._fractions = array("d"), array("d")
        self.dated = self.clocked = False
        # `12:30` without seconds or a date may be hours and minutes, or minutes and seconds.
        self.doubtful = False

    def add(self, cell: str) -> bool:
        """Append a cleaned cell, and say whether it was a timestamp."""
        match = _STAMP.fullmatch(cell) if 3 < len(cell) <= MAX_CELL else None
        days = (np.nan, np.nan) if not match else _days(match["date"]) if match["date"] else (0.0, 0.0)
        seconds = fraction = 0.0
        if match and match["minutes"]:
            parts = [int(match[name]) for name in ("hours", "minutes", "seconds") if match[name]]
            if len(parts) == 2:
                long = match["date"] or match["half"]
                self.doubtful |= not (long or match["fraction"])
                parts = [*parts, 0] if long else [0, *parts]
            if match["half"]:
                parts[0] = parts[0] % 12 + 12 * (match["half"] in "Pp")
            seconds = int(match["days"] or 0) * DAY + 3600 * parts[0] + 60 * parts[1] + parts[2]
            if zone := (match["zone"] or "").replace(":", ""):
                seconds -= int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:] or 0))
            fraction = float("0." + (match["fraction"] or "0"))
            self.clocked = True
        self.dated |= bool(match and (match["date"] or match["days"]))
        self._day_first.append(days[0])
        self._month_first.append(days[1])
        self._seconds.append(seconds)
        self._fractions.append(fraction)
        return match is not None

    def take_dates(self, other: "Stamps") -> None:
        """Join these times of day to a column of dates."""
        absent = np.frombuffer(self._day_first) * 0
        self._day_first = array("d", (np.frombuffer(other._day_first) + absent).tobytes())
        self._month_first = array("d", (np.frombuffer(other._month_first) + absent).tobytes())
        self.dated = True

    def seconds(self) -> tuple[np.ndarray, float]:
        """The times in seconds after an origin, which keeps their fractions exact, and that origin."""
        readings = [np.frombuffer(days) for days in (self._day_first, self._month_first)]
        # With day and month swapped, midnight looks like a leap of a month.
        days = min(readings, key=lambda d: (np.isnan(d).sum(), np.nansum(np.abs(np.diff(d)))))
        whole = days * DAY + np.frombuffer(self._seconds)
        known = np.flatnonzero(np.isfinite(whole))
        if not known.size:
            return whole, 0.0
        origin = float(whole[known[0]])
        if not self.dated:
            # A clock without a date starts again at midnight, and one without hours after an hour.
            turn = 3600 if whole[known].max() < 3600 else DAY
            steps = np.diff(whole[known])
            # Across the turn, it moves on by little, or by no more than it usually does.
            across = max(0.1 * turn, np.median(steps)) if steps.size else 0.0
            whole[known[1:]] += turn * np.cumsum((steps < 0) & (steps + turn <= across))
        return (whole - origin) + np.frombuffer(self._fractions), origin


@lru_cache(maxsize=256)
def _days(text: str) -> tuple[float, float]:
    """The days since 1970 if the day stands before the month, and if it stands after. NaN for no date."""
    numbers = re.findall(r"\d+", text)
    if word := re.search("[a-z]{3}", text.casefold()):
        month = _MONTHS.index(word[0]) + 1 if word[0] in _MONTHS else 0
        orders = [(int(numbers[1]), month, int(numbers[0]))] * 2
    else:
        a, b, c = map(int, numbers)
        orders = [(a, b, c)] * 2 if len(numbers[0]) == 4 else [(c, b, a), (c, a, b)]
    return _day(*orders[0]), _day(*orders[1])


def _day(year: int, month: int, day: int) -> float:
    if (year, month, day) == (1900, 1, 0):  # a spreadsheet's date for a time of day alone
        return _day(1899, 12, 31)
    try:
        return float(date(year + 2000 * (year < 100), month, day).toordinal() - _EPOCH)
    except ValueError:
        return np.nan
