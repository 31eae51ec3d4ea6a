"""The codes that instruments write in place of a reading, such as 9.9E37 and -9999."""

import re

import numpy as np

# From this size on, a value is an overload code: SCPI's 9.9E37, netCDF's fill value, the largest float.
HUGE = 1e30
# The limits of integers, and the codes of Campbell loggers, well logs, climate files and DS18B20 sensors.
CODES = (
    *(-32768, -32767, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1),
    *(6999, -6999, 7999, -7999, -999.25, 1e20, -127),
)
# A sentinel lies further from the rest of the signal than this many times the rest's range.
FAR = 2.0
# A signal on fewer levels than this is a command, of which 999 or 65535 may be one more level.
FEW_LEVELS = 24
# One instrument has codes for over range, under range and no reading.
MAX_CODES = 4

_NINES = re.compile(r"-?9{3,}(\.9+)?|-99\.9+")


def sentinels(values: np.ndarray) -> np.ndarray:
    """Which samples (N,) are infinite, or a usual code for no reading that lies far outside the rest."""
    found = np.isinf(values)
    rest = values[np.isfinite(values)]
    huge = np.abs(rest) >= HUGE
    # A signal in such units, or one that diverges, has many huge values.
    if 0 < len(np.unique(rest[huge])) <= MAX_CODES and np.abs(rest[~huge]).max(initial=0) < HUGE / 1e3:
        found |= np.abs(values) >= HUGE
        rest = rest[~huge]
    codes: list[float] = []
    while rest.size and len(codes) < MAX_CODES:
        ends = [float(end) for end in {rest.min(), rest.max()} if _is_code(end)]
        if not ends:
            break
        codes += ends
        rest = rest[~np.isin(rest, ends)]
    if not codes or not rest.size or _are_levels(values, codes, rest):
        return found
    low, high = rest.min(), rest.max()
    return found | np.isin(values, [c for c in codes if max(low - c, c - high) > FAR * (high - low)])


def _is_code(value: float) -> bool:
    # Single precision keeps seven digits of a code.
    return any(abs(value / code - 1) < 1e-7 for code in CODES) or bool(
        _NINES.fullmatch(f"{value:.0f}" if value == round(value) else f"{value:.7g}")
    )


def _are_levels(values: np.ndarray, codes: list[float], rest: np.ndarray) -> bool:
    """Whether the codes are levels of a switched signal, as full scale is in a step from 0 to 999."""
    levels = len(np.unique(rest))
    if levels >= FEW_LEVELS:
        return False
    coded = np.isin(values, codes)
    if max(codes) < 0:
        return levels == 1 and bool(np.mean(coded) > 0.1)
    held = np.count_nonzero(coded[1:] & coded[:-1]) >= coded.sum() / 2
    return levels == 1 or bool(held)
