"""One recording of a system's output and inputs."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torchlpv.data.arrays import as_array, as_rate, present, require_no_infinity
from torchlpv.errors import DataError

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
    """An output `y` (N,) and its input `u`: (N,), (N, inputs) or None. `fs` is in Hz.

    Lists, arrays, pandas objects and tensors are copied as float64. Several inputs may be a list of signals.
    NaN stands for a missing sample, in the output or an input, and keeps its place on the time grid.
    `labels` is keyed by `y` and `u`, or `u1`, `u2` and so on. `notices` says what reading did to the data.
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
        names = _pandas_names(given_y) or [None]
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
    def inputs(self) -> np.ndarray:
        """The inputs as columns, (N, inputs), with none for a free response."""
        return np.empty((len(self), 0)) if self.u is None else self.u.reshape(len(self), -1)

    @property
    def signals(self) -> dict[str, np.ndarray]:
        """The output and then each input, under the keys that `labels` uses."""
        columns = self.inputs.T
        keys = ["u"] if len(columns) == 1 else [f"u{i + 1}" for i in range(len(columns))]
        return {"y": self.y, **dict(zip(keys, columns, strict=True))}

    def describe(self, signal: str) -> str:
        """A signal as messages name it, such as "The output 'CH2' of run.csv"."""
        name = self.labels[signal].name if signal in self.labels else signal
        return f"The {'output' if signal == 'y' else 'input'} {name!r} of {self.name}"


def with_signals(record: Record, signals: dict[str, np.ndarray]) -> Record:
    """The record with other samples (N,) for some of its `signals`, which are not checked again."""
    y, *inputs = (record.signals | signals).values()
    changed = copy.copy(record)
    _assign(changed, y=y, u=None if record.u is None else np.column_stack(inputs).reshape(record.u.shape))
    return changed


def is_constant(values: np.ndarray) -> bool:
    """Whether the samples that are not missing are all alike, or there are none."""
    values = present(values)
    if not values.size:
        return True
    low, high = float(values.min()), float(values.max())
    return high - low <= ROUNDING * max(abs(low), abs(high))


def require_varying_output(record: Record) -> None:
    if is_constant(record.y):
        _require_enough(record.y, record.describe("y"), 1)
        raise DataError(
            f"{record.describe('y')} is constant at {present(record.y)[0]:g}, as from a dead sensor. "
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
    if y.ndim == 0 or (y.size and y.size != max(y.shape)):
        raise DataError(
            f"The output of {name} has the shape {y.shape}. Give one output, with a value for each sample."
        )
    if y.size < MIN_SAMPLES:
        raise DataError(f"{name} has too few samples: {y.size}. Give a longer recording.")
    return y.reshape(-1)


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
