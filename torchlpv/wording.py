"""Numbers and lists in messages and reports."""

import math
from collections.abc import Sequence


def listed(words: Sequence[str]) -> str:
    """For example "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def counted(count: int, noun: str) -> str:
    """For example "1 state" or "2 states"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def percent(share: float) -> str:
    """A share with two significant digits, or whole from 10 % up."""
    value = 100 * share
    if 0 < value < 0.001:
        return "< 0.001 %"
    return f"{value:,.0f} %" if abs(value) >= 10 else f"{value:#.2g}".rstrip(".") + " %"


def to_precision(value: float, half_width: float) -> tuple[str, str]:
    """The value down to the second digit of its uncertainty."""
    if not (0 < half_width < math.inf and 0 < abs(value) < math.inf):
        return f"{value:.6g}", f"{half_width:.2g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(half_width)) + 2
    return f"{value:#.{min(max(digits, 3), 8)}g}".rstrip("."), f"{half_width:#.2g}".rstrip(".")
