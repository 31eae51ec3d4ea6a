"""Turning stored integers into measured values, by the scale and offset that a file keeps beside them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

# Attributes that may be a scale, by conventions that differ in how it applies.
_DOUBTFUL = re.compile(r"(y|v|vertical)?(scale|scaling|gain|slope|mult(iplier)?|lsb)(factor)?|sensitivity")
# What netCDF leaves where nothing was written, unless the file states another fill value.
_NEVER_WRITTEN = {"i2": 1 - 2**15, "i4": 1 - 2**31, "u2": 2**16 - 1, "u4": 2**32 - 1}


@dataclass(frozen=True)
class Packing:
    """The value is `scale * stored + offset`. A stored number in `fills`, or outside `valid`, is missing."""

    scale: float = 1.0
    offset: float = 0.0
    fills: tuple[float, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)
    remark: str = ""

    def unpack(self, stored: np.ndarray) -> np.ndarray:
        """`stored`, as float64, in its physical unit."""
        if self == Packing(remark=self.remark):
            return stored
        missing = np.isin(stored, self.fills) | (stored < self.valid[0]) | (stored > self.valid[1])
        return np.where(missing, np.nan, self.scale * stored + self.offset)


def packing_of(own: Mapping[str, float], shared: Mapping[str, float], dtype: np.dtype) -> Packing:
    """How an array is packed, from its `own` attributes and those `shared` in its group, by plain keys.

    The conventions are those of netCDF (CF), Keysight's oscilloscopes, and NWB.
    """
    whole, both = dtype.kind in "iu", {**shared, **own}
    fills = tuple(value for name, value in own.items() if re.fullmatch(r"fillvalue|missingvalue\d*", name))
    # A float's fill value may be stated in double precision and stored in single.
    fills += tuple(float(dtype.type(fill)) for fill in fills if dtype.kind == "f")
    packed = "scalefactor" in own or "addoffset" in own
    if packed or fills or own.keys() & {"validmin", "validmax", "floatmin", "floatmax"}:
        scale, offset = own.get("scalefactor", 1.0), own.get("addoffset", 0.0)
        if packed and "fillvalue" not in own and dtype.str[1:] in _NEVER_WRITTEN:
            fills += (_NEVER_WRITTEN[dtype.str[1:]],)
        low, high = own.get("floatmin", -np.inf), own.get("floatmax", np.inf)
        if whole and scale:
            # Bounds that are floats beside packed integers are in the measured unit.
            low, high = np.round(sorted([(low - offset) / scale, (high - offset) / scale]))
        return Packing(scale, offset, fills, (own.get("validmin", low), own.get("validmax", high)))
    for step, origin, reference in (("yinc", "yorg", "yreference"), ("yincrement", "yorigin", "yreference")):
        # Keysight's floats are in volts already.
        if whole and step in both:
            return Packing(both[step], both.get(origin, 0.0) - both[step] * both.get(reference, 0.0))
    if "conversion" in own:
        return Packing(own["conversion"], own.get("offset", 0.0))
    doubtful = [name for name, value in both.items() if _DOUBTFUL.fullmatch(name) and value != 1]
    if whole and doubtful:
        return Packing(
            remark=f"holds whole numbers beside the setting {doubtful[0]} = {both[doubtful[0]]:g}, which was "
            "not applied. If they are raw counts, the model is in counts too."
        )
    return Packing()
