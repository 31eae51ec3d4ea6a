"""Turning stored integers into measured values, by the scale and offset that a file keeps beside them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

# Attributes that may be a scale, by conventions that differ in how it applies.
_DOUBTFUL = re.compile(
    r"(y|v|vertical)?(scale|scaling|gain|slope|mult(iplier)?|lsb|conversion)(factor)?|sensitivity"
)
# What netCDF leaves where nothing was written, unless the file states another fill value.
# Bytes have one too, but need their whole range, so netCDF's conventions say not to assume it.
_NEVER_WRITTEN = {
    "i2": 1 - 2**15,
    "i4": 1 - 2**31,
    "i8": 2 - 2**63,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}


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


def default_fill(dtype: np.dtype) -> np.ndarray | None:
    """What netCDF leaves in an array of this type where nothing was written, if that marks it as missing."""
    fill = _NEVER_WRITTEN.get(dtype.str[1:])
    return None if fill is None else np.asarray(fill, dtype)


def packing_of(own: Mapping[str, float], beside: Mapping[str, float], dtype: np.dtype) -> Packing:
    """How an array is packed, from its `own` attributes and the fields `beside` it, by plain keys.

    The conventions of netCDF (CF) and NWB hold for attributes alone. A field of a MAT struct with the same
    name may mean anything. Keysight's oscilloscopes keep their scale beside the array, in HDF5 and in MAT.
    """
    whole, both = dtype.kind in "iu", {**beside, **own}
    fills = tuple(value for name, value in own.items() if re.fullmatch(r"fillvalue|missingvalue\d*", name))
    # A float's fill value may be stated in double precision and stored in single.
    fills += tuple(float(dtype.type(fill)) for fill in fills if dtype.kind == "f")
    packed = "scalefactor" in own or "addoffset" in own
    if packed and "fillvalue" not in own and (fill := default_fill(dtype)) is not None:
        fills += (float(fill),)
    if packed:
        found = Packing(own.get("scalefactor", 1.0), own.get("addoffset", 0.0))
    else:
        found = _other_scale(own, both, whole)
    low, high = own.get("floatmin", -np.inf), own.get("floatmax", np.inf)
    if whole and found.scale:
        # Bounds that are floats beside packed integers are in the measured unit.
        low, high = np.round(sorted((bound - found.offset) / found.scale for bound in (low, high)))
    return replace(found, fills=fills, valid=(own.get("validmin", low), own.get("validmax", high)))


def _other_scale(own: Mapping[str, float], both: Mapping[str, float], whole: bool) -> Packing:
    """The scale by Keysight's convention or NWB's, or else a remark on any setting that may be one."""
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
