"""Walking a tree of structs, cells and arrays, to make a channel of each signal in it."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Channel, Contents, Step
from torchlpv.data.reading.formats.settings import axis_fault, steps_among
from torchlpv.data.reading.formats.trees.attributes import AXIS, Axis, epoch_in
from torchlpv.data.reading.formats.trees.leaves import Recording, Stored, Unread
from torchlpv.data.reading.formats.trees.packing import packing_of
from torchlpv.data.reading.names import is_time_name, key, seconds_in, split_unit

Group = tuple[str, ...]
Loaded = tuple[Group, list[Channel]]
Around = tuple[Mapping[str, Any], Mapping[str, Any]]

# Fields that hold a struct's samples, and say nothing of what they are.
_SAMPLES = ("values", "data", "value", "samples")
_WRAPPERS = (*_SAMPLES, "signals")
_NAMES = ("name", "label", "names", "labels", "colheaders", "columns", "channels", "channelnames", "header")
_UNITS = ("unit", "units", "unitstring", "yunit", "yunits")
_TIME_UNITS = ("timeunit", "timeunits", "tunit", "tunits", "xunit", "xunits")


def contents_of(name: str, kind: str, root: Any) -> Contents:
    """The channels in a tree of mappings, lists, strings, arrays, and what `leaves` defines."""
    walk = _Walk(name)
    walk.visit(root, (), 0)
    loaded = [(path, load()) for path, load in walk.pending]
    loaded = _with_unwritten_ends(loaded, walk)
    axes = {path: found[0] for path, found in loaded if len(found) == 1}
    channels = [_on_axis(c, walk.axes.get(path), axes) for path, found in loaded for c in found]
    # A step among signals is theirs alone. One in a struct of settings serves the level above.
    homes = {channel.group[:level] for channel in channels for level in range(len(channel.group) + 1)}
    steps = []
    for step in walk.steps:
        group = step.group
        while group and group not in homes:
            group = group[:-1]
        steps.append(replace(step, group=group))
    notices = []
    if walk.unread:
        notices.append(
            f"{name} also holds what torchlpv cannot read: {', '.join(walk.unread[:6])}. "
            "If you need it, save it as plain arrays of real numbers."
        )
    return Contents(name, kind, tuple(channels), tuple(steps), walk.time_unit, tuple(notices))


def as_seconds(values: np.ndarray) -> tuple[np.ndarray, float | None]:
    """Any real array as float64, and dates or durations as seconds after the origin that comes with them."""
    if values.dtype.kind not in "mM":
        return np.ma.filled(values.astype(np.float64, copy=False), np.nan), None
    known = values[~np.isnat(values)]
    if not known.size:
        return np.full(values.shape, np.nan), 0.0
    zero = np.datetime64(0, "s") if values.dtype.kind == "M" else np.timedelta64(0, "s")
    second = np.timedelta64(1, "s")
    return (values - known[0]) / second, float((known[0] - zero) / second)


class _Walk:
    def __init__(self, source: str) -> None:
        self.source = source
        self.pending: list[tuple[Group, Callable[[], list[Channel]]]] = []
        self.axes: dict[Group, Group] = {}  # the dimension that an array runs along, where the file says
        self.unlimited: set[Group] = set()  # the dimensions along which an array may end early
        self.steps: list[Step] = []
        self.unread: list[str] = []
        self.time_unit = ""
        self._entries = self._channels = self._values = 0

    def visit(self, node: Any, path: Group, depth: int, around: Around = ({}, {})) -> None:
        """`around` is the struct around the node and the one around that, with plain keys."""
        self._entries += 1
        limits.check_entries(self._entries, self.source)
        limits.check_nesting(depth, self.source)
        if isinstance(node, Unread):
            self.unread.append(f"{'.'.join(path) or 'the array'} ({node.kind})")
        elif isinstance(node, Mapping):
            self._struct(node, path, depth, around[0])
        elif isinstance(node, Recording):
            self._recording(node, _short(path))
        elif isinstance(node, list):
            for index, item in enumerate(node):
                self.visit(item, path if len(node) == 1 else _numbered(path, index), depth + 1)
        elif isinstance(node, np.ndarray) and node.dtype.names:
            self._struct({field: node[field] for field in node.dtype.names}, path, depth, around[0])
        elif isinstance(node, np.ndarray | Stored):
            self._array(node, path, around)

    def _struct(self, node: Mapping[str, Any], path: Group, depth: int, outer: Mapping[str, Any]) -> None:
        about = {key(field): value for field, value in node.items()}
        self.time_unit = self.time_unit or next((u for u in _texts(about, _TIME_UNITS) if seconds_in(u)), "")
        scalars = [(field, value, "") for field, item in node.items() if (value := _scalar(item)) is not None]
        # A waveform's own unit of time holds for its step and its start alike.
        if (unit := next(iter(_texts(about, _TIME_UNITS)), "")) and seconds_in(unit):
            scalars = [(field, value, unit if key(field)[:1] == "x" else "") for field, value, _ in scalars]
        self.steps += steps_among(scalars, _short(path))
        if isinstance(axis := node.get(AXIS), Axis) and axis.name:
            self.axes[_short(path)] = (*_short(path[:-1]), axis.name)
            if axis.unlimited:
                self.unlimited.add(self.axes[_short(path)])
        if _is_axis(about):
            # dSPACE and its like keep the times in a struct X, beside the signals in Y.
            node = {("time" if key(field) == "x" else field): item for field, item in node.items()}
        for field, item in node.items():
            self.visit(item, (*path, field), depth + 1, (about, outer))

    def _array(self, node: np.ndarray | Stored, path: Group, around: Around) -> None:
        shape = [size for size in node.shape if size != 1]
        if not shape or 0 in shape or (isinstance(node, np.ndarray) and node.dtype.kind in "USO"):
            return
        if len(shape) > 2 or (isinstance(node, np.ndarray) and node.dtype.kind not in "biufmM"):
            complex_ = isinstance(node, np.ndarray) and node.dtype.kind == "c"
            kind = "complex numbers" if complex_ else "not real numbers"
            kind = f"{len(shape)} dimensions" if len(shape) > 2 else kind
            self.visit(Unread(kind), path, 0)
            return
        samples = max(shape)
        count = math.prod(shape) // samples
        self._reserve(samples, count)

        def load() -> list[Channel]:
            table = (node.load() if isinstance(node, Stored) else node).reshape(shape[0], -1)
            columns = table.T if len(table) == samples else table
            return [_channel(column, path, around, index, count) for index, column in enumerate(columns)]

        self.pending.append((_short(path), load))

    def _recording(self, node: Recording, path: Group) -> None:
        for variable in node.variables:
            self._reserve(*variable.values.shape)
        channels = []
        clock: Channel | Step | None = None
        if isinstance(node.time, Step):
            clock = replace(node.time, group=path)
        elif node.time is not None:
            values, origin = as_seconds(node.time.values)
            clock = Channel(node.time.name, values, node.time.unit, path, (), node.origin or origin)
            channels.append(clock)
        for variable in node.variables:
            title, unit = split_unit(variable.name) if variable.name else (path[-1], "")
            several = variable.values.shape[1] > 1
            for index, column in enumerate(variable.values.T):
                values, origin = as_seconds(column)
                ending = f"_{index}" * several
                aliases = tuple(alias + ending for alias in (variable.name, variable.alias) if alias)
                unit = variable.unit or unit
                channels.append(Channel(title + ending, values, unit, path, aliases, origin, time=clock))
        self.pending.append((path, lambda: channels))

    def _reserve(self, samples: int, count: int) -> None:
        self._channels += count
        self._values += samples * count
        limits.check_table(samples, count, self.source)
        limits.check_table(0, self._channels, self.source)
        limits.check_values(self._values, self.source)


def _channel(column: np.ndarray, path: Group, around: Around, index: int, count: int) -> Channel:
    about, wrapped = around[0], bool(path) and key(path[-1]) in _SAMPLES
    names, units = (_texts(about, f) if wrapped or (path and count > 1) else [] for f in (_NAMES, _UNITS))
    # A scope keeps a waveform's scale and units on the group around its array.
    waveform = next((struct for struct in around[: 1 + wrapped] if "xinc" in struct or "yinc" in struct), {})
    units = units or _texts(waveform, _UNITS)
    short = _short(path)
    plain = short if count == 1 else _numbered(short, index)
    name, unit = split_unit(plain[-1]) if path else (f"column{index}", "")
    group = plain[:-1]
    if path and key(path[-1]) in _SAMPLES and len(path) > 1 and not _is_element(short):
        # Its siblings, such as its time, are inside the struct that names it.
        group = short
    aliases = [".".join(path[level:]) for level in range(len(path))] if count == 1 else []
    aliases += [".".join(plain), name] if path else []
    if len(names) == count and names[index].strip() and not is_time_name(name):
        name, unit = split_unit(names[index])
    if len(units) in (1, count):
        unit = units[index % len(units)].strip() or unit
    values, origin = as_seconds(column)
    fields = _scalars(about) if wrapped else {}
    attributes = fields if isinstance(about.get(key(AXIS)), Axis) else {}
    packing = packing_of(attributes, _scalars(waveform) | fields, column.dtype)
    values = packing.unpack(values)
    if origin is None and (since := epoch_in(unit)):
        values, origin = values * since[0], since[1]
    if waveform and (parent := re.fullmatch(r"(.+?) ?Data", name)):
        aliases.append(parent[1])
    fault = axis_fault(next(iter(_texts(waveform or (about if wrapped else {}), _TIME_UNITS)), ""))
    return Channel(name, values, unit, group, tuple(aliases), origin, fault, remark=packing.remark)


def _with_unwritten_ends(loaded: list[Loaded], walk: _Walk) -> list[Loaded]:
    """The arrays along each unlimited dimension at one length, with NaN for what was never written."""
    axes = [walk.axes.get(path, path) for path, _ in loaded]
    lengths = dict.fromkeys(walk.unlimited, 0)
    for axis, (_, channels) in zip(axes, loaded, strict=True):
        if axis in lengths:
            lengths[axis] = max(lengths[axis], len(channels[0]))
    result, values = [], 0
    for axis, (path, channels) in zip(axes, loaded, strict=True):
        length = lengths.get(axis, len(channels[0])) if channels else 0
        values += length * len(channels)
        limits.check_values(values, walk.source)
        if axis in lengths:
            unwritten = np.full(length - len(channels[0]), np.nan)
            channels = [replace(channel, values=np.r_[channel.values, unwritten]) for channel in channels]
        result.append((path, channels))
    return result


def _on_axis(channel: Channel, axis: Group | None, arrays: Mapping[Group, Channel]) -> Channel:
    """The channel tied to the array that is named as its dimension, if that is a time or a frequency."""
    if axis is None or (clock := arrays.get(axis)) is channel:
        return channel
    if fault := axis_fault(clock.unit if clock else "", axis[-1]):
        return replace(channel, fault=fault)
    timed = clock and len(clock) == len(channel) and (clock.origin is not None or seconds_in(clock.unit))
    return replace(channel, time=clock) if timed else channel


def _scalars(about: Mapping[str, Any]) -> dict[str, float]:
    return {field: value for field, item in about.items() if (value := _scalar(item)) is not None}


def _is_element(path: Group) -> bool:
    return bool(re.search(r"_\d+$", path[-1]))


def _short(path: Group) -> Group:
    """A path without the fields that only wrap the samples."""
    return path[:1] + tuple(part for part in path[1:] if key(part) not in _WRAPPERS)


def _numbered(path: Group, index: int) -> Group:
    return (*path[:-1], f"{path[-1]}_{index}") if path else (f"column{index}",)


def _is_axis(about: Mapping[str, Any]) -> bool:
    axis = about.get("x")
    axis = axis[0] if isinstance(axis, list) and axis else axis
    return "y" in about and "time" not in about and isinstance(axis, Mapping) and "Raster" in axis


def _scalar(node: Any) -> float | None:
    if isinstance(node, np.ndarray | Stored) and math.prod(node.shape) == 1:
        value = node.load() if isinstance(node, Stored) else node
        return float(value.item()) if value.dtype.kind in "iuf" else None
    return None


def _texts(about: Mapping[str, Any], fields: tuple[str, ...]) -> list[str]:
    """The strings in the first of the fields that has any."""
    for field in fields:
        node = about.get(field)
        if isinstance(node, np.ndarray) and node.dtype.kind in "US" and node.size <= limits.MAX_CHANNELS:
            node = [
                x.decode("utf-8", "replace") if isinstance(x, bytes) else x for x in node.ravel().tolist()
            ]
        items = node if isinstance(node, list) else [node]
        if items and all(isinstance(item, str) for item in items):
            return list(map(str, items))
    return []
