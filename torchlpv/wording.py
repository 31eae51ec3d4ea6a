"""Numbers and lists in messages and reports."""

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
