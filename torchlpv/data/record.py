"""One recording of a system's outputs and inputs."""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torchlpv.data.arrays import as_array, as_rate, present, require_no_infinity
from torchlpv.errors import DataError
from torchlpv.variables import signal_names

# Enough to simulate along. Detection asks for more.
MIN_SAMPLES = 4
# A signal that varies by less than this share of its size shows only float64's rounding.
ROUNDING = 1e-14


@dataclass(frozen=True)
class Label:
    """The user's own name and unit for a signal."""

    name: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The output `y`, (N,) or (N, outputs), and its input `u`: (N,), (N, inputs) or None. `fs` is in Hz.

    Lists, arrays, pandas objects and tensors are copied as float64. Several signals may be given as a list.
    NaN stands for a missing sample, in an output or an input, and keeps its place on the time grid.
    `name` is what messages call it. Records that are given together and share one are numbered.
    `labels` is keyed by `y` and `u`, or `y1`, `y2`, `u1` and so on. `notices` says what reading did.
    `start_time` is the first sample's time in seconds, which helps a `Pair` to align its records.
    """

    u: np.ndarray | None
    y: np.ndarray
    fs: float
    name: str = "record"
    labels: dict[str, Label] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    start_time: float = 0.0

    def __post_init__(self) -> None:
        given_u, given_y = self.u, self.y
        y = _output(given_y, self.name)
        _assign(self, y=y, u=_inputs(given_u, len(y), self.name), fs=as_rate(self.fs))
        labels = {key: Label(x) if isinstance(x, str) else x for key, x in (self.labels or {}).items()}
        count = self.outputs.shape[1]
        names = _pandas_names(given_y)
        names = names if len(names) == count else [None] * count
        found = zip(self.signals, names + _pandas_names(given_u), strict=False)
        labels = {key: Label(name) for key, name in found if isinstance(name, str)} | labels
        _assign(self, labels=labels, notices=tuple(self.notices))
        for key, values in self.signals.items():
            require_no_infinity(values, self.describe(key))
            _require_enough(values, self.describe(key))
        require_varying_output(self)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, part: slice) -> "Record":
        """A stretch of the record, which is not checked again. A step lowers `fs`, with no filter."""
        if not isinstance(part, slice):
            raise TypeError("A record takes slices, such as record[100:2000]. The samples are in .u and .y.")
        start, stop, step = part.indices(len(self))
        if step < 0 or start >= stop:
            raise DataError(
                f"That slice leaves nothing of the {len(self):,} samples of {self.name}, or runs backwards. "
                "Give a start below the stop."
            )
        piece = copy.copy(self)
        u = None if self.u is None else self.u[part].copy()
        start_time = self.start_time + start / self.fs
        _assign(piece, u=u, y=self.y[part].copy(), fs=self.fs / step, start_time=start_time)
        return piece

    def __repr__(self) -> str:
        return f"Record({self.name!r}, {len(self):,} samples of {', '.join(self.signals)} at {self.fs:g} Hz)"

    @property
    def outputs(self) -> np.ndarray:
        """The outputs as columns, (N, outputs)."""
        return self.y.reshape(len(self), -1)

    @property
    def inputs(self) -> np.ndarray:
        """The inputs as columns, (N, inputs), with none for a free response."""
        return np.empty((len(self), 0)) if self.u is None else self.u.reshape(len(self), -1)

    @property
    def signals(self) -> dict[str, np.ndarray]:
        """Each output and then each input, under the keys that `labels` uses."""
        return output_signals(self) | input_signals(self)

    def describe(self, signal: str) -> str:
        """A signal as messages name it, such as "The output 'CH2' of run.csv"."""
        name = self.labels[signal].name if signal in self.labels else signal
        return f"The {'output' if is_output(signal) else 'input'} {name!r} of {self.name}"


def is_output(signal: str) -> bool:
    """Whether a key of `Record.signals` names an output."""
    return signal.startswith("y")


def output_signals(record: Record) -> dict[str, np.ndarray]:
    return dict(zip(signal_names("y", record.outputs.shape[1]), record.outputs.T, strict=True))


def input_signals(record: Record) -> dict[str, np.ndarray]:
    return dict(zip(signal_names("u", record.inputs.shape[1]), record.inputs.T, strict=True))


def with_signals(record: Record, signals: dict[str, np.ndarray]) -> Record:
    """The record with other samples (N,) for some of its `signals`, which are not checked again."""
    columns, count = list((record.signals | signals).values()), record.outputs.shape[1]
    y = np.column_stack(columns[:count]).reshape(record.y.shape)
    u = None if record.u is None else np.column_stack(columns[count:]).reshape(record.u.shape)
    changed = copy.copy(record)
    _assign(changed, y=y, u=u)
    return changed


def renamed(record: Record, name: str, *notices: str) -> Record:
    """The record under another name and with any further notices. It is not checked again."""
    changed = copy.copy(record)
    _assign(changed, name=name, notices=(*record.notices, *notices))
    return changed


def with_distinct_names(records: Sequence[Record]) -> list[Record]:
    """The records, where each that shares its name with another has its number among all, from 1, added."""
    names, named = Counter(record.name for record in records), []
    for number, record in enumerate(records, 1):
        if names[record.name] > 1:
            name = f"record {number}" if record.name == "record" else f"{record.name} (record {number})"
            record = renamed(record, name)
        named.append(record)
    return named


def is_constant(values: np.ndarray) -> bool:
    """Whether the samples that are not missing are all alike, or there are none."""
    values = present(values)
    if not values.size:
        return True
    low, high = float(values.min()), float(values.max())
    return high - low <= ROUNDING * max(abs(low), abs(high))


def require_varying_output(record: Record) -> None:
    for key, y in output_signals(record).items():
        if is_constant(y):
            _require_enough(y, record.describe(key), 1)
            raise DataError(
                f"{record.describe(key)} is constant at {present(y)[0]:g}, as from a dead sensor. "
                "Check the sensor, and that this is the right channel."
            )


def _require_enough(values: np.ndarray, what: str, least: int = MIN_SAMPLES) -> None:
    left = len(present(values))
    if left < least:
        raise DataError(
            f"{what} has a value in only {left} of its {len(values):,} samples, and the rest are missing "
            "(empty, NaN or not a number). Check that this is the right channel and stretch, or record again."
        )


def _assign(record: Record, **values: Any) -> None:
    for name, value in values.items():
        object.__setattr__(record, name, value)


def _pandas_names(given: Any) -> list[Any]:
    if isinstance(given, list | tuple) and given and hasattr(given[0], "iloc"):
        return [getattr(series, "name", None) for series in given]
    if not hasattr(given, "iloc"):
        return []
    return list(given.columns) if given.ndim == 2 else [given.name]


def _output(given: Any, name: str) -> np.ndarray:
    y = as_array(given, f"The output of {name}")
    if y.ndim and (not y.size or y.size == max(y.shape)):
        y = y.reshape(-1)
    elif y.ndim != 2:
        raise DataError(
            f"The output of {name} has the shape {y.shape}. "
            "Give a value for each sample, with one column for each output."
        )
    elif y.shape[1] > len(y):
        y = np.ascontiguousarray(y.T)
    if len(y) < MIN_SAMPLES:
        raise DataError(f"{name} has too few samples: {len(y)}. Give a longer recording.")
    return y


def _inputs(given: Any, samples: int, name: str) -> np.ndarray | None:
    if given is None:
        return None
    u = as_array(given, f"The input of {name}")
    listed = isinstance(given, list | tuple) and u.ndim == 2 and hasattr(given[0], "shape")
    if u.ndim == 2 and u.shape[1] == samples and (listed or len(u) != samples):
        u = np.ascontiguousarray(u.T)
    if u.ndim not in (1, 2) or len(u) != samples:
        raise DataError(
            f"The input of {name} has the shape {u.shape}, and the output has {samples} samples. "
            "Give both the same length, with one column for each input."
        )
    if u.size == 0:
        return None
    return u.reshape(-1) if u.size == samples else u
