"""Turning typed columns into channels, for pandas frames, Parquet and Feather."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import MAX_LABEL, Channel, Contents, Texts
from torchlpv.data.reading.formats.settings import steps_among
from torchlpv.data.reading.formats.trees.nested import as_seconds
from torchlpv.data.reading.names import split_unit


@dataclass(frozen=True, eq=False)
class Series:
    """A column of floats, dates or durations. A `title` that is a tuple has several levels."""

    title: Any
    values: np.ndarray
    unit: str = ""
    texts: Texts | None = ()


def texts_of(codes: np.ndarray, word: Callable[[int], Any]) -> Texts | None:
    """The cells of a column of text that differ from the cell above, or None if there are too many.

    Each cell is given by the code of its `word`, which is negative for a cell without one.
    """
    filled = np.flatnonzero(codes >= 0)
    changes = filled[np.diff(codes[filled], prepend=-1) != 0]
    if len(changes) > limits.MAX_ENTRIES:
        return None
    words = {code: str(word(code))[:MAX_LABEL].strip() for code in np.unique(codes[changes]).tolist()}
    return tuple((sample, words[codes[sample]]) for sample in changes.tolist() if words[codes[sample]])


def index_title(whole: bool) -> str:
    """What to call a frame's index that has no name, by whether it holds whole numbers."""
    return "index" if whole else "time"


def frame_contents(
    name: str, kind: str, columns: Sequence[Series], attributes: Mapping[Any, Any]
) -> Contents:
    """The columns as channels. A step may stand among the `attributes`, or in a constant column."""
    titles = [_levels(column.title) for column in columns]
    firsts = Counter(parts[0] for parts in titles)
    channels = []
    for column, parts in zip(columns, titles, strict=True):
        group: tuple[str, ...]
        # Of several levels, the first is the name and the last its unit, unless the first heads a group.
        if len(parts) > 1 and firsts[parts[0]] > 1:
            group, (label, unit) = (parts[0],), _name_and_unit(parts[1:])
        else:
            group, (label, unit) = (), _name_and_unit(parts)
        values, origin = as_seconds(column.values)
        fault = "holds no real numbers. Choose a channel that does." if np.isnan(values).all() else ""
        unit, aliases = column.unit or unit, (*parts, " ".join(parts))
        channels.append(Channel(label, values, unit, group, aliases, origin, fault, texts=column.texts))
    settings = [
        (str(key), float(value), "") for key, value in attributes.items() if isinstance(value, int | float)
    ]
    settings += [
        (c.name, float(c.values[0]), c.unit)
        for c in channels
        if len(c) and np.all(c.values[np.isfinite(c.values)] == c.values[0])
    ]
    return Contents(name, kind, tuple(channels), tuple(steps_among(settings)), tabular=True)


def _levels(title: Any) -> list[str]:
    """The levels of a title that are not blank."""
    parts = [str(part) for part in (title if isinstance(title, tuple) else (title,))]
    return [part for part in parts if part] or [""]


def _name_and_unit(parts: list[str]) -> tuple[str, str]:
    return split_unit(parts[0] if len(parts) == 1 else f"{parts[0]} ({parts[-1]})")
