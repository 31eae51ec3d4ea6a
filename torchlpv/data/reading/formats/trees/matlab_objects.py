"""MATLAB's table, timetable and timeseries, and Simulink's logs, from the objects that a MAT file stores.

A variable of such a class holds only the number of an object. The objects' properties are in one hidden cell
array, the subsystem, whose first cell indexes the rest. MathWorks does not document this. The layout is the
one that the mat-io project describes, whose own package cannot be installed beside NumPy 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.formats.trees.leaves import Recording, Stored, Unread, Variable
from torchlpv.errors import DataError

# The first word of an array that refers to objects.
MARK = 0xDD000000
# A longer array is a signal, and is not loaded to look for the mark.
MAX_REFERENCE = 4096
VERSIONS = (2, 3, 4)
# NumPy counts time in 64 bits, which must also hold the difference of two times.
MAX_TICKS = 4.6e18
# Its units of time from the finest on, and how many of each make a millisecond.
_TICKS = {"fs": 10**12, "ps": 10**9, "ns": 10**6}
# A property is a name, a cell of the subsystem, or a number that stands for itself.
_NAME, _CELL = 0, 1
# What a file that is not laid out as expected makes the decoding raise.
_ODD = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)


@dataclass(frozen=True)
class Reference:
    """A variable of the class `kind`. `words` is the array that refers to its objects."""

    kind: str
    words: Any


def with_objects(tree: Any, subsystem: Any, source: str) -> Any:
    """`tree` with each `Reference` replaced by its signals or its text, or else by an `Unread`.

    `subsystem` is the hidden cells, or an `Unread` that says why they were not read.
    """
    return _Objects(subsystem, source).resolve(tree, 0, stored=False)


class _Objects:
    def __init__(self, cells: Any, source: str) -> None:
        self._cells, self._source = cells, source
        self._entries = self._values = 0
        self._names: list[str] = []

    def resolve(self, node: Any, depth: int, stored: bool = True) -> Any:
        """`stored` says that the node is in the subsystem, where a reference is a bare array."""
        self._entries += stored
        limits.check_entries(self._entries, self._source)
        limits.check_nesting(depth, self._source)
        if isinstance(node, Mapping):
            return {name: self.resolve(item, depth + 1, stored) for name, item in node.items()}
        if isinstance(node, list):
            return [self.resolve(item, depth + 1, stored) for item in node]
        if not isinstance(node, Reference) and not (stored and _is_reference(node)):
            return node
        kind = node.kind if isinstance(node, Reference) else "object"
        try:
            found = [self._convert(*self._object(number), depth + 1) for number in _numbers(node)]
        except _ODD as error:
            if isinstance(error, DataError):
                raise
            cause = f": {self._cells.kind}" if isinstance(self._cells, Unread) else ""
            return None if kind == "string" else Unread(f"a MATLAB {kind[:60]}{cause}")
        return found[0] if len(found) == 1 else found

    def _index(self) -> None:
        raw = _array(self._cells[0]).astype(np.uint8).tobytes()
        order = "<u4" if raw[0] else ">u4"
        version, _, *ends = np.frombuffer(raw, order, 10).tolist()
        if version not in VERSIONS:
            raise ValueError(version)
        parts = [np.frombuffer(raw[a:b], order) for a, b in zip(ends[:4], ends[1:5], strict=True)]
        self._classes, self._objects = parts[0].reshape(-1, 4), parts[2].reshape(-1, 6)
        # Objects of a class that has a saveobj method keep their properties in the first list.
        self._lists = [_property_lists(parts[1]), _property_lists(parts[3])]
        self._names = ["", *(name.decode("utf-8", "replace") for name in raw[40 : ends[0]].split(b"\0"))]

    def _object(self, number: int) -> tuple[str, dict[str, Any]]:
        """An object's class and its properties. What these refer to is not resolved."""
        self._entries += 1
        limits.check_entries(self._entries, self._source)
        if not self._names:
            self._index()
        group, _, _, saved, plain, _ = self._objects[number].tolist()
        kind = ".".join(filter(None, (self._names[index] for index in self._classes[group, :2])))
        defaults = self._cells[-1][group] if isinstance(self._cells[-1], list) else None
        properties = dict(defaults) if isinstance(defaults, Mapping) else {}
        for name, where, value in (self._lists[0][saved] if saved else self._lists[1][plain]).tolist():
            held = (
                self._cells[value + 2] if where == _CELL else self._names[value] if where == _NAME else value
            )
            properties[self._names[name]] = held
        # A class that saves itself as one struct has that as its only property.
        return kind, dict(properties["any"]) if isinstance(properties.get("any"), Mapping) else properties

    def _inner(self, node: Any) -> dict[str, Any]:
        """The properties of a struct, or of the object that a property refers to."""
        if isinstance(node, Reference) or _is_reference(node):
            return self._object(_numbers(node)[0])[1]
        return dict(node) if isinstance(node, Mapping) else {}

    def _convert(self, kind: str, about: dict[str, Any], depth: int) -> Any:
        limits.check_nesting(depth, self._source)
        if kind in ("datetime", "duration"):
            return self._times(about["data" if kind == "datetime" else "millis"], kind == "datetime")
        if kind == "string":
            return _strings(_array(about["any"]))
        if kind in ("table", "timetable"):
            return self._table(about, depth)
        if kind == "timeseries":
            return self._timeseries(about)
        if kind == "Simulink.SimulationOutput":
            return self.resolve(about["Data"], depth)
        if kind == "Simulink.SimulationData.Dataset":
            storage = about if "Elements" in about else self._inner(about["Storage"])
            found: dict[str, Any] = {}
            for index, element in enumerate(storage["Elements"]):
                name = _text(self._inner(element).get("Name"))
                found[name if name and name not in found else f"{name}_{index}"] = self.resolve(
                    element, depth
                )
            return found
        if kind.startswith("Simulink.SimulationData.") and "Values" in about:
            return self.resolve(about["Values"], depth)
        return Unread(f"a MATLAB {kind[:60]}")

    def _times(self, node: Any, dated: bool) -> np.ndarray | None:
        """Milliseconds as NumPy's dates or durations. A date's imaginary part holds its last digits."""
        if node is None:
            return None
        millis = self._counted(_array(node))
        known = np.abs(millis.real) < MAX_TICKS / _TICKS["ns"]
        # A duration is counted in the finest unit that can hold it, so that a short step keeps its digits.
        longest = np.abs(millis.real[known]).max(initial=0.0)
        unit = "ns" if dated else next(u for u, ticks in _TICKS.items() if longest < MAX_TICKS / ticks)
        whole = np.floor(np.where(known, millis.real, 0))
        rest = np.where(known, millis.real - whole + millis.imag, 0)
        ticks = whole.astype(np.int64) * _TICKS[unit] + np.round(rest * _TICKS[unit]).astype(np.int64)
        return np.where(known, ticks, np.iinfo(np.int64).min).astype(f"{'M' if dated else 'm'}8[{unit}]")

    def _table(self, about: dict[str, Any], depth: int) -> Recording:
        about = {name.casefold(): value for name, value in (self._inner(about.get("props")) | about).items()}
        rows = int(_number(about.get("nrows", about.get("numrows"))))
        names = about["varnames"]
        # Names that an older MATLAB would not accept are kept apart.
        for field in ("variablenamesoriginal", "varnamesorig", "variablenames2048", "varnames2048"):
            names = about[field] if _number(about.get(f"use{field}")) == 1 else names
        units = about.get("variableunits") or about.get("varunits") or []
        variables = []
        for index, (name, node) in enumerate(zip(names or [], about["data"] or [], strict=True)):
            values = node if isinstance(node, list) else self.resolve(node, depth)
            if isinstance(values, np.ndarray | Stored) and _array(values).dtype.kind in "biufmM":
                unit = _text(units[index]) if index < len(units) else ""
                variables.append(Variable(_text(name), self._by_rows(values, rows, True), unit))
        if "rowtimes" not in about:
            return Recording(tuple(variables))
        times = self.resolve(about["rowtimes"], depth)
        if isinstance(times, Mapping):
            limits.check_table(rows, 1, self._source)
            origin, rate = np.ravel(times["origin"])[0], _number(times["sampleRate"])
            if _number(times["specifiedAsRate"]) != 1:
                rate = np.timedelta64(1, "s") / np.ravel(times["stepSize"])[0]
            # Dates stay dates, so that timetables that start apart can be placed beside each other.
            start = (origin - origin.dtype.type(0, "ns")) / np.timedelta64(1, "s")
            return Recording(tuple(variables), Variable("Time", np.arange(rows) / rate, "s"), float(start))
        return Recording(tuple(variables), Variable("Time", self._by_rows(times, rows, True)[:, 0]))

    def _timeseries(self, about: dict[str, Any]) -> Recording:
        def first(holder: dict[str, Any], *fields: str) -> Any:
            return next((holder[field] for field in fields if holder.get(field) is not None), None)

        timing, data = self._inner(about["TimeInfo"]), first(about, "Data_", "Data")
        stored = first(about, "Time_", "Time")
        stored = first(timing, "Time_") if stored is None else stored
        if stored is None:
            count = int(_number(first(timing, "Length", "Length_")))
            limits.check_table(count, 1, self._source)
            start, step = (_number(first(timing, f"{field}_", field)) for field in ("Start", "Increment"))
            stored = start + step * np.arange(count)
        times = self._counted(_array(stored)).ravel()
        time_first = _number(first(about, "IsTimeFirst_", "IsTimeFirst")) != 0
        units = self._inner(about.get("DataInfo")).get("Units")
        unit = _text(units) or _text(self._inner(units).get("Name"))
        values = Variable("", self._by_rows(data, len(times), time_first), unit, _text(about.get("Name")))
        return Recording((values,), Variable("time", times, _text(timing.get("Units")) or "seconds"))

    def _by_rows(self, node: Any, rows: int, time_first: bool) -> np.ndarray:
        """An array as (rows, signals), whether time is its first dimension or its last."""
        values = self._counted(np.atleast_1d(np.squeeze(_array(node))))
        if values.dtype.kind == "c":
            raise TypeError("complex")
        if rows > 1 and (values.shape[0] != rows or (not time_first and values.shape[-1] == rows)):
            values = np.moveaxis(values, -1, 0)
        if rows > 1 and len(values) != rows:
            raise ValueError(rows)
        return values.reshape(rows, -1, order="F")

    def _counted(self, values: np.ndarray) -> np.ndarray:
        """Many objects may share one array, and each use of it makes channels."""
        self._values += values.size
        limits.check_values(self._values, self._source)
        return values


def _array(node: Any) -> np.ndarray:
    if not isinstance(node, Stored | np.ndarray):
        raise TypeError(type(node))
    return node.load() if isinstance(node, Stored) else node


def _number(node: Any) -> float:
    """A property's one number, or NaN."""
    if isinstance(node, np.ndarray | Stored) and math.prod(node.shape) == 1:
        return float(_array(node).real.item())
    return float(node) if isinstance(node, int) else math.nan


def _text(node: Any) -> str:
    return node if isinstance(node, str) else ""


def _is_reference(node: Any) -> bool:
    if not isinstance(node, np.ndarray | Stored) or not 5 <= math.prod(node.shape) <= MAX_REFERENCE:
        return False
    words = _array(node)
    return words.dtype.kind == "u" and words.flat[0] == MARK


def _numbers(node: Any) -> list[int]:
    """The objects that a reference names. Its words are the mark, the size, their numbers and the class."""
    words = _array(node.words if isinstance(node, Reference) else node).ravel()
    if words[0] != MARK or words.dtype.kind != "u":
        raise ValueError(words[0])
    return words[2 + int(words[1]) : -1].tolist()


def _property_lists(words: np.ndarray) -> list[np.ndarray]:
    """Each list is a count, then a name, a kind and a value for each property, padded to 8 bytes."""
    lists: list[np.ndarray] = []
    at = 0
    while at < len(words) and len(lists) <= limits.MAX_ENTRIES:
        end = at + 1 + 3 * int(words[at])
        lists.append(words[at + 1 : end].reshape(-1, 3))
        at = end + end % 2
    return lists


def _strings(words: np.ndarray) -> str | list[str]:
    """A string array's words are a version, its size, each string's length, and then all text as UTF-16."""
    words = words.ravel().astype("<u8")
    first = 2 + int(words[1])
    count = math.prod(words[2:first][: limits.MAX_NESTING].tolist())
    if count > limits.MAX_CHANNELS:
        return ""
    text, at, strings = words[first + count :].tobytes(), 0, []
    for length in words[first : first + count].tolist():
        length *= 2 * (length < 2**63)  # the longest length stands for a missing string
        strings.append(text[at : at + length].decode("utf-16-le", "replace"))
        at += length
    return strings[0] if count == 1 else strings
