"""Clocks whose numbers do not simply rise: those that start again from zero, and times written as digits."""

from dataclasses import dataclass, field

import numpy as np

from torchlpv.data.reading.time.units import DAY, is_logging_interval

# Where clocks start again, and the unit that this shows: at midnight, or when an integer is full.
TURNS = {1: "days", 24: "h", DAY: "s", 1000 * DAY: "ms", 2**16: "", 2**32: ""}
# The step across a turn is at most this many usual steps.
ACROSS = 2.0
YEARS = (1970, 2100)


@dataclass(frozen=True, eq=False)
class Unrolled:
    """Times that rise, their unit if it has shown itself, and what was done, as the rest of a sentence."""

    time: np.ndarray = field(repr=False)
    unit: str = ""
    remark: str = ""


def unrolled(time: np.ndarray, bare: bool) -> Unrolled:
    """A clock's finite numbers (N,) as rising times. Only `bare` ones, without a unit, may be digits."""
    return (_from_digits(time) if bare else None) or _unwrapped(time) or Unrolled(time)


def _unwrapped(time: np.ndarray) -> Unrolled | None:
    steps = np.diff(time)
    back = steps < 0
    if not back.any() or np.mean(back) > 0.5 or time.min() < 0:
        return None
    usual = float(np.median(steps[~back]))
    # Runs that were saved below each other all start from zero, and are no single recording.
    if time[0] <= usual:
        return None
    for turn, unit in TURNS.items():
        across = steps[back] + turn
        fits = time.max() <= turn and np.all((across > 0) & (across <= ACROSS * usual))
        if fits and (unit != "days" or is_logging_interval(usual * DAY)):
            remark = f"starts again from zero at {turn:,}, and was counted on."
            return Unrolled(time + turn * np.r_[0, np.cumsum(back)], unit, remark)
    return None


def _from_digits(time: np.ndarray) -> Unrolled | None:
    """Numbers such as 20240304101530, 202403041015 and 101530.25, in seconds."""
    low, high = time.min(), time.max()
    for form, scale in (("yyyymmddhhmmss", 1), ("yyyymmddhhmm", 100)):
        if YEARS[0] * 1e10 <= low * scale and high * scale < YEARS[1] * 1e10:
            dates, clock = np.divmod(time * scale, 1e6)
            days, seconds = _days(dates.astype(int)), _seconds(clock)
            if days is not None and seconds is not None:
                return Unrolled(days * DAY + seconds, "s", f"was read as digits in the form {form}.")
    # With fewer digits, they could be hours and minutes too.
    if low >= 0 and high >= 1e4 and (seconds := _seconds(time)) is not None:
        seconds = (_unwrapped(seconds) or Unrolled(seconds)).time
        steps = np.diff(seconds)
        # Plain seconds do not leap from 59 to 100.
        if steps.min() >= 0 and steps.max() <= ACROSS * np.median(steps) < np.diff(time).max():
            return Unrolled(seconds, "s", "was read as digits in the form hhmmss.")
    return None


def _seconds(digits: np.ndarray) -> np.ndarray | None:
    """The seconds since midnight, if all numbers are valid as hhmmss."""
    hours, minutes, seconds = digits // 1e4, digits // 100 % 100, digits % 100
    valid = hours.max() < 24 and minutes.max() < 60 and seconds.max() < 60
    return 3600 * hours + 60 * minutes + seconds if valid else None


def _days(digits: np.ndarray) -> np.ndarray | None:
    """The days since 1970, if all numbers are valid as yyyymmdd."""
    years, months, days = digits // 10**4, digits // 100 % 100, digits % 100
    if not (months.min() >= 1 and months.max() <= 12 and days.min() >= 1 and days.max() <= 31):
        return None
    first = (12 * (years - 1970) + months - 1).astype("M8[M]").astype("M8[D]")
    return first.astype(int) + days - 1
