"""Turning typed columns into channels, for pandas frames, Parquet and Feather."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchlpv.data.reading.channels import Channel, Contents
from torchlpv.data.reading.formats.settings import steps_among
from torchlpv.data.reading.formats.trees.nested import as_seconds
from torchlpv.data.reading.names import split_unit


@dataclass(frozen=True, eq=False)
class Series:
    """A column of floats, dates or durations. A `title` that is a tuple has a name first and a unit last."""

    title: Any
    values: np.ndarray
    unit: str = ""


def index_title(whole: bool) -> str:
    """What to call a frame's index that has no name, by whether it holds whole numbers."""
    return "index" if whole else "time"


def frame_contents(
    name: str, kind: str, columns: Sequence[Series], attributes: Mapping[Any, Any]
) -> Contents:
    """The columns as channels. A step may stand among the `attributes`, or in a constant column."""
    channels = []
    for column in columns:
        parts = [str(part) for part in (column.title if isinstance(column.title, tuple) else (column.title,))]
        label, unit = split_unit(parts[0] if len(parts) == 1 else f"{parts[0]} ({parts[-1]})")
        values, origin = as_seconds(column.values)
        fault = "holds no real numbers. Choose a channel that does." if np.isnan(values).all() else ""
        channels.append(
            Channel(label, values, column.unit or unit, (), (*parts, " ".join(parts)), origin, fault)
        )
    settings = [
        (str(key), float(value), "") for key, value in attributes.items() if isinstance(value, int | float)
    ]
    settings += [
        (c.name, float(c.values[0]), c.unit)
        for c in channels
        if len(c) and np.all(c.values[np.isfinite(c.values)] == c.values[0])
    ]
    return Contents(name, kind, tuple(channels), tuple(steps_among(settings)), tabular=True)
