"""Writing MATLAB's objects into MAT files, which no library that installs beside NumPy 1 does."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

MARK = 0xDD000000
# MATLAB's class and its type of stored numbers, for each of NumPy's types.
_CODES = {"float64": (6, 9), "uint8": (9, 2), "uint32": (13, 6), "uint64": (15, 13)}


@dataclass(frozen=True)
class Object:
    """An object of the class `kind`. A class that has a saveobj method has the one property `any`."""

    kind: str
    properties: dict[str, Any]


@dataclass(frozen=True)
class _Opaque:
    kind: str
    content: Any


def duration(seconds: Any) -> Object:
    return Object("duration", {"millis": 1000.0 * np.asarray(seconds)})


def table(columns: dict[str, Any], rows: int, units: tuple[str, ...] = ()) -> Object:
    about = {"data": list(columns.values()), "nrows": float(rows), "varnames": list(columns)}
    return Object("table", about | {"props": {"VariableUnits": list(units)}})


def timetable_of(columns: dict[str, Any], rows: int, times: Any) -> Object:
    about = {"data": list(columns.values()), "numRows": float(rows), "varNames": list(columns)}
    return Object("timetable", {"any": about | {"rowTimes": times}})


def timetable(path: Path, t: np.ndarray, u: np.ndarray, y: np.ndarray) -> None:
    save(path, {"log": timetable_of({"u": u, "y": y}, len(t), duration(t))})


def save(path: Path, variables: dict[str, Any], hdf5: bool = False) -> None:
    """Write dicts, lists, strings, numbers, arrays and `Object`s as MAT v5, or as v7.3."""
    subsystem = _Subsystem()
    variables = {name: subsystem.stored(value, True) for name, value in variables.items()}
    hidden = {"MCOS": _Opaque("FileWrapper__", subsystem.cells())}
    if hdf5:
        _save_hdf5(path, variables | {"#subsystem#": hidden})
        return
    body = b"".join(_matrix(value, name) for name, value in variables.items())
    inner = np.frombuffer(b"\x00\x01IM" + bytes(4) + _matrix(hidden), np.uint8)
    head = b"MATLAB 5.0 MAT-file".ljust(116) + struct.pack("<Q", 128 + len(body)) + b"\x00\x01IM"
    path.write_bytes(head + body + _matrix(inner))


class _Subsystem:
    def __init__(self) -> None:
        self.names: list[str] = []
        self.values: list[Any] = []
        self.classes, self.objects = [[0] * 4], [[0] * 6]
        self.lists: list[list[list[int]]] = [[[0, 0]], [[0, 0]]]

    def name(self, text: str) -> int:
        self.names += [text] * (bool(text) and text not in self.names)
        return self.names.index(text) + 1 if text else 0

    def stored(self, value: Any, outside: bool = False) -> Any:
        """The value with each object moved into the subsystem."""
        if isinstance(value, dict):
            return {name: self.stored(item, outside) for name, item in value.items()}
        if isinstance(value, list):
            return [self.stored(item, outside) for item in value]
        if not isinstance(value, Object):
            return value
        words = [len(value.properties)]
        for name, item in value.properties.items():
            self.values.append(self.stored(item))
            words += [self.name(name), 1, len(self.values) - 1]
        saved = "any" in value.properties
        self.lists[not saved].append(words + [0] * (len(words) % 2))
        self.classes.append([*map(self.name, value.kind.rpartition(".")[::2]), 0, 0])
        group, number = len(self.classes) - 1, len(self.lists[not saved]) - 1
        self.objects.append([group, 0, 0, number * saved, number * (not saved), 0])
        reference = np.array([MARK, 2, 1, 1, len(self.objects) - 1, group], np.uint32)
        return _Opaque(value.kind, reference) if outside else reference

    def cells(self) -> list[Any]:
        names = "".join(f"{name}\0" for name in self.names).encode()
        tables = (self.classes, self.lists[0], self.objects, self.lists[1])
        parts = [names + bytes(-len(names) % 8), *(np.concatenate(t).astype("<u4").tobytes() for t in tables)]
        ends = (40 + np.cumsum([len(part) for part in parts])).tolist()
        index = struct.pack("<10I", 4, len(self.names), *ends, *ends[-1:] * 3) + b"".join(parts)
        return [np.frombuffer(index, np.uint8), None, *self.values, None, None, [None] * len(self.classes)]


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(value: Any, name: str = "") -> bytes:
    def head(flags: int, shape: tuple[int, ...]) -> bytes:
        size = _element(5, np.array(shape, "<i4").tobytes()) if shape else b""
        return _element(6, struct.pack("<II", flags, 0)) + size + _element(1, name.encode())

    if value is None:
        body = b""
    elif isinstance(value, _Opaque):
        body = head(17, ()) + _element(1, b"MCOS") + _element(1, value.kind.encode()) + _matrix(value.content)
    elif isinstance(value, dict):
        fields = b"".join(field.encode().ljust(32, b"\0") for field in value)
        body = head(2, (1, 1)) + _element(5, struct.pack("<i", 32)) + _element(1, fields)
        body += b"".join(map(_matrix, value.values()))
    elif isinstance(value, list):
        body = head(1, (len(value), 1)) + b"".join(map(_matrix, value))
    elif isinstance(value, str):
        body = head(4, (1, len(value))) + _element(16, value.encode())
    else:
        array = np.asarray(value)
        flags, kind = _CODES[array.real.dtype.name]
        parts = (array.real, array.imag) if np.iscomplexobj(array) else (array,)
        body = head(flags | 0x800 * (len(parts) - 1), (*array.shape, 1, 1)[: max(2, array.ndim)])
        body += b"".join(_element(kind, part.tobytes("F")) for part in parts)
    return _element(14, body)


def _save_hdf5(path: Path, variables: dict[str, Any]) -> None:
    import h5py

    def put(parent: Any, name: str, value: Any) -> Any:
        kind = "double"
        if isinstance(value, _Opaque):
            node, kind = put(parent, name, value.content), value.kind
            node.attrs["MATLAB_object_decode"] = 3
        elif isinstance(value, dict):
            node, kind = parent.create_group(name), "struct"
            for field, item in value.items():
                put(node, field, item)
        elif value is None or (isinstance(value, list | str) and not value):
            node = parent.create_dataset(name, data=[0, 0])
            node.attrs["MATLAB_empty"] = 1
        elif isinstance(value, list):
            refs = [put(pool, str(next(numbers)), item).ref for item in value]
            node, kind = parent.create_dataset(name, data=[refs], dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node, kind = parent.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        else:
            array = np.atleast_2d(np.asarray(value).T)
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            node = parent.create_dataset(name, data=array)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        pool, numbers = file.create_group("#refs#"), iter(range(10**6))
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
