"""Checks of the numbers that describe an experiment."""

import math
from numbers import Integral, Real
from typing import Any

from torchlpv.errors import SettingError


def finite(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise SettingError(f"{name} is {value!r}. Give a finite number.")
    return float(value)


def positive(value: Any, name: str) -> float:
    if finite(value, name) <= 0:
        raise SettingError(f"{name} is {value!r}. Give a number above zero.")
    return float(value)


def whole(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SettingError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    return int(value)


def frequency_band(value: Any, name: str) -> tuple[float, float]:
    """`[low, high]` in Hz. One number is the upper edge of a band that starts at zero."""
    edges = list(value) if hasattr(value, "__len__") and not isinstance(value, str) else [0.0, value]
    if len(edges) != 2 or not 0 <= finite(edges[0], name) < finite(edges[1], name):
        raise SettingError(f"{name} is {value!r}. Give [low,high] in Hz, with 0 ≤ low < high.")
    return float(edges[0]), float(edges[1])
