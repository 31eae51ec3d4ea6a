"""Tables that are already in Python: pandas frames, arrays, tensors, and dicts of these."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.arrays import as_array
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats.frames import Series, frame_contents, index_title, texts_of
from torchlpv.data.reading.formats.trees.nested import contents_of
from torchlpv.errors import DataError


def read(source: Any) -> Contents:
    if hasattr(source, "iloc"):
        return _frame(source.to_frame() if source.ndim == 1 else source)
    if not isinstance(source, Mapping | list | tuple) and not hasattr(source, "shape"):
        raise DataError(
            f"Cannot read a record from {type(source).__name__!r}. "
            "Give a file's path, a pandas frame, an array, a tensor or a dict of arrays."
        )
    kind = "dict" if isinstance(source, Mapping) else "array"
    return contents_of(f"the {kind}", kind, _node(source, f"The {kind}", 0))


def _node(source: Any, what: str, depth: int) -> Any:
    limits.check_nesting(depth, what)
    if isinstance(source, Mapping):
        return {str(name): _node(item, f"The entry {name!r}", depth + 1) for name, item in source.items()}
    if source is None or isinstance(source, str | np.ndarray):
        return source
    if isinstance(source, list | tuple) and source and isinstance(source[0], str):
        return list(source)
    return _values(source) if hasattr(source, "iloc") and source.ndim == 1 else as_array(source, what)


def _frame(frame: Any) -> Contents:
    import pandas as pd

    name = "the frame"
    limits.check_table(len(frame), frame.shape[1], name)
    columns = [(title, frame.iloc[:, i]) for i, title in enumerate(frame.columns)]
    # The index comes last, so that positions are those of the frame's own columns.
    if not (isinstance(frame.index, pd.RangeIndex) and frame.index.name is None):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns += [(x.name or index_title(x.dtype.kind in "iu"), x.to_series()) for x in levels]
    return frame_contents(name, "frame", [_series(title, x) for title, x in columns], frame.attrs)


def _series(title: Any, series: Any) -> Series:
    values = _values(series)
    if series.dtype.kind == "O" and np.isnan(values).any():
        codes, words = series.astype(str).where(series.notna()).factorize()
        return Series(title, values, texts=texts_of(codes, words.__getitem__))
    return Series(title, values)


def _values(series: Any) -> np.ndarray:
    """A series as floats, dates or durations. Whatever is none of these becomes NaN."""
    import pandas as pd

    if series.dtype.kind == "O":
        numbers = pd.to_numeric(series, errors="coerce")
        if numbers.isna().all():
            numbers = pd.to_datetime(series.astype(str), errors="coerce", format="ISO8601", utc=True)
        series = numbers
    if series.dtype.kind == "M" and series.dt.tz is not None:
        series = series.dt.tz_convert(None)
    if series.dtype.kind == "c":
        return np.full(len(series), np.nan)
    return series.to_numpy() if series.dtype.kind in "mM" else series.to_numpy(dtype=float, na_value=np.nan)
