"""Numbers in messages and reports."""


def percent(share: float) -> str:
    """A share with two significant digits, or whole from 10 % up."""
    value = 100 * share
    if 0 < value < 0.001:
        return "< 0.001 %"
    return f"{value:,.0f} %" if abs(value) >= 10 else f"{value:#.2g}".rstrip(".") + " %"
