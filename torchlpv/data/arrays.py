"""Lists, arrays, pandas objects and tensors as checked float64 arrays."""

import math
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.errors import DataError


def as_array(values: Any, what: str) -> np.ndarray:
    """A float64 copy of `values`. Masked and missing entries become NaN."""
    shape = getattr(values, "shape", ())
    limits.check_table(max(shape, default=0), 1, what)
    limits.check_values(math.prod(shape), what)
    if isinstance(values, list | tuple) and values and hasattr(values[0], "shape") and values[0].shape:
        values = [as_array(part, what) for part in values]
    try:
        if hasattr(values, "detach"):
            values = values.detach().cpu()
            values = (values if values.is_complex() else values.double()).numpy()
        array = np.asanyarray(values)
        if array.dtype.kind == "O" and hasattr(values, "to_numpy"):
            array = values.to_numpy(dtype=float, na_value=np.nan)
        if array.dtype.kind in "cmM":
            kind = "complex numbers" if array.dtype.kind == "c" else "times"
            raise TypeError(f"it holds {kind}")
        return np.array(np.ma.filled(array.astype(np.float64, copy=False), np.nan), order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"{what} is not an array of real numbers ({str(error)[:120]}). Give one number for each sample."
        ) from error


def as_rate(fs: Any) -> float:
    """A sample rate in Hz, as a positive finite float."""
    try:
        rate = math.nan if isinstance(fs, bool) else float(fs.item() if hasattr(fs, "item") else fs)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        rate = math.nan
    if not 0 < rate < math.inf:
        raise DataError(f"fs is {fs!r}. Give the sample rate in Hz, as a positive number.")
    return rate


def present(values: np.ndarray) -> np.ndarray:
    """The samples of a signal (N,) that are not missing."""
    return values[~np.isnan(values)]


def require_no_infinity(values: np.ndarray, what: str) -> None:
    """Refuse a signal (N,) with infinite values. Missing ones pass."""
    bad = np.flatnonzero(np.isinf(values))
    if bad.size:
        more = f", and {bad.size - 1:,} more" if bad.size > 1 else ""
        raise DataError(
            f"{what} has an infinite value at sample {bad[0]}{more}. Put NaN where a sample is missing, "
            "or choose another stretch with start and stop."
        )


def require_finite(values: np.ndarray, what: str, first: int = 0) -> None:
    """Refuse a signal (N,) with missing or infinite values. Its first sample has the index `first`."""
    bad = np.flatnonzero(~np.isfinite(values))
    if bad.size:
        raise DataError(describe_fault(values, bad, what, f"sample {first + bad[0]}"))


def describe_fault(values: np.ndarray, bad: np.ndarray, what: str, place: str) -> str:
    """The message for the samples `bad` of `values`, the first of which is at `place`."""
    kind = "a missing value (empty, NaN or not a number)" if np.isnan(values[bad[0]]) else "an infinite value"
    more = f", and {bad.size - 1:,} more that are not finite" if bad.size > 1 else ""
    return (
        f"{what} has {kind} at {place}{more}. Mend the data, or choose a whole stretch with start and stop."
    )
