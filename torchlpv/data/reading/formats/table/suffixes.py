"""Bringing cells such as `999.8m`, `1.2k`, `20 mV` and `0.5 s` to one unit for their column."""

from collections.abc import Mapping

import numpy as np

from torchlpv.data.reading.formats.numerals import PREFIXES
from torchlpv.data.reading.names import seconds_in

# Prefixes that are units too: metre, kelvin and gauss.
_UNITS_TOO = ("m", "K", "G")


def common_unit(values: np.ndarray, suffixed: Mapping[str, np.ndarray], stated: str) -> tuple[str, str, str]:
    """Scale `values` in place. Returns their unit, and any remark and any fault about the column.

    `suffixed` has the rows of each suffix, in the order of their first use. `stated` is the header's unit.
    """
    if not suffixed:
        return stated, "", ""
    first = next(iter(suffixed))
    example = f"{values[suffixed[first][0]]:g}{first}"
    if all(suffix in PREFIXES for suffix in suffixed):
        return _without_unit(values, suffixed, stated, example)
    for suffix, rows in suffixed.items():
        ratio = _ratio(suffix, first)
        if ratio is None:
            return first, "", f"has cells in both {first} and {suffix}. Save it in one unit."
        values[rows] *= ratio
    return first, "", ""


def _without_unit(
    values: np.ndarray, suffixed: Mapping[str, np.ndarray], stated: str, example: str
) -> tuple[str, str, str]:
    """The same for suffixes that all may be SI prefixes."""
    (first, rows), *others = suffixed.items()
    if not others and first in _UNITS_TOO:
        if stated == first:
            return stated, "", ""
        bare = np.abs(np.delete(values, rows))
        bare = bare[bare > 0]
        if not bare.size and not stated:
            return first, f"has cells such as {example}, whose {first} was read as a unit, not a prefix.", ""
        # A display changes to the prefix on one side of 1, or of 1,000.
        size = np.abs(values[rows]) * PREFIXES[first]
        if bare.size and (
            size.max() > bare.min() if first == "m" else size[size > 0].min(initial=1e99) < bare.max()
        ):
            cause = (
                f"has cells such as {example} among bare numbers, and the {first} may be a unit or a prefix."
            )
            return stated, "", f"{cause} Save it as plain numbers."
    for suffix, rows in suffixed.items():
        values[rows] *= PREFIXES[suffix]
    return stated, f"has cells such as {example}, whose suffixes were read as SI prefixes.", ""


def _ratio(unit: str, to: str) -> float | None:
    """How many of the unit `to` make one `unit`, or None if they measure different things."""
    if unit == to:
        return 1.0
    if (here := seconds_in(unit)) and (there := seconds_in(to)):
        return here / there
    readings = [
        {text: 1.0} | ({text[1:]: PREFIXES[text[0]]} if text[0] in PREFIXES and text[1:] else {})
        for text in (unit, to)
    ]
    base = next((base for base in readings[0] if base in readings[1]), None)
    return None if base is None else readings[0][base] / readings[1][base]
