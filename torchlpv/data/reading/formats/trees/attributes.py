"""The attributes of an HDF5 or netCDF array, by the CF conventions: its packing, its axis and its epoch."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from torchlpv.data.reading.formats import numerals
from torchlpv.data.reading.formats.trees.leaves import Stored
from torchlpv.data.reading.names import seconds_in

# The field that marks a struct as an array with its attributes, and holds its `Axis`. No file has this name.
AXIS = "\0sample axis"
# The attributes that may hold several numbers, and how many.
LISTS = ("valid_range", "missing_value")
MAX_LISTED = 16

_STORED_AS_VALUES = ("_FillValue", "missing_value", "valid_min", "valid_max")
_SINCE = re.compile(
    r"(\w+) +since +(\d{1,4})-(\d\d?)-(\d\d?)(?:[ T](\d\d?):(\d\d?)(?::(\d\d?(?:\.\d*)?))?"
    r"(?: ?([+-])(\d\d?):?(\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class Axis:
    """The dimension along which an array's samples run. It has no `name` where the file does not say.

    Along an `unlimited` dimension, netCDF-4 stores each variable only as far as it was written.
    """

    name: str = ""
    unlimited: bool = False


def described(
    values: np.ndarray | Stored, attributes: Mapping[str, Any], axis: Axis, fill: np.ndarray | None
) -> Any:
    """An array with its attributes, as a node of a tree.

    `axis` is its longest dimension. `fill` stands where nothing was written, by default.
    """
    about = dict(attributes)
    for name in ("scale_factor", "add_offset", *_STORED_AS_VALUES):
        if (number := numerals.number(_text(about.get(name)))) is not None:
            about[name] = np.asarray(number)
    if np.size(span := about.pop("valid_range", None)) == 2:
        about["valid_min"], about["valid_max"] = np.reshape(span, (2, 1))
    if _text(about.get("_Unsigned")).casefold() == "true":
        # Classic netCDF has only signed integers, and marks those that are to be read without a sign.
        signed = values
        values = Stored(
            signed.shape, lambda: _unsigned(signed.load() if isinstance(signed, Stored) else signed)
        )
        about |= {name: _unsigned(about[name]) for name in _STORED_AS_VALUES if _is_of(about.get(name), "i")}
    elif fill is not None:
        about.setdefault("_FillValue", fill)
    for end in ("min", "max"):
        if _is_of(about.get(f"valid_{end}"), "f"):
            about[f"float_{end}"] = about.pop(f"valid_{end}")
    if (missing := np.ravel(about.get("missing_value", 0))).size > 1:
        # As one array, they would be taken for a signal.
        del about["missing_value"]
        about |= {f"missing_value_{index}": np.asarray(x) for index, x in enumerate(missing[:MAX_LISTED])}
    if math.prod(values.shape) <= 1 or not (about or axis.name):
        return values
    return {**about, AXIS: axis, "values": values}


def epoch_in(unit: str) -> tuple[float, float] | None:
    """The seconds in the unit of `hours since 2026-01-15 10:00 +01:00`, and that moment in Unix time."""
    if (match := _SINCE.match(unit)) and (seconds := seconds_in(match[1])):
        with suppress(ValueError):
            days = (date(*map(int, match.groups()[1:4])) - date(1970, 1, 1)).days
            hours, minutes, rest = (float(part or 0) for part in match.groups()[4:7])
            zone = (60 * int(match[9] or 0) + int(match[10] or 0)) * (-1 if match[8] == "-" else 1)
            return seconds, ((days * 24 + hours) * 60 + minutes - zone) * 60 + rest
    return None


def _is_of(value: Any, kinds: str) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in kinds


def _text(value: Any) -> str:
    if _is_of(value, "SU") and value.size == 1:
        value = value.item()
    value = value.decode("utf-8", "replace") if isinstance(value, bytes) else value
    return value.strip() if isinstance(value, str) else ""


def _unsigned(values: np.ndarray) -> np.ndarray:
    return values.astype(f"u{values.dtype.itemsize}") if values.dtype.kind == "i" else values
