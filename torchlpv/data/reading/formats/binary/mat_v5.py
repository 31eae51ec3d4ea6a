"""MAT v5 to v7, which MATLAB writes by default.

SciPy's reader allocates whatever sizes a file claims and recurses as deep as it nests, so v5 is parsed
here, where each claim meets the limits first. The tests compare the two.
"""

import io
import math
import struct
import zlib
from typing import Any, BinaryIO

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats.format import Format, Source, damaged
from torchlpv.data.reading.formats.trees.leaves import Unread
from torchlpv.data.reading.formats.trees.matlab_objects import Reference, with_objects
from torchlpv.data.reading.formats.trees.nested import contents_of
from torchlpv.errors import DataError

_HEADER = 128
_CHUNK = 2**16
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ENCODINGS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
# Names, flags and dimensions are short, and longer text is no channel's name or unit.
_MAX_SMALL = 2**23


def recognises(source: Source) -> bool:
    return source.head[_HEADER - 4 : _HEADER] in (b"\x00\x01IM", b"\x01\x00MI")


def read(source: Source) -> Contents:
    order = "<" if source.head[:_HEADER].endswith(b"IM") else ">"
    with source.path.open("rb") as file:
        try:
            variables = _Parser(file, order, source.name).variables(_HEADER)
        except (_Damaged, zlib.error) as error:
            raise damaged("MAT", source, str(error)) from error
    subsystem = _subsystem(variables.pop("", None), order, source.name)
    return contents_of(source.name, "MAT v5", with_objects(variables, subsystem, source.name))


def _subsystem(stored: Any, order: str, name: str) -> Any:
    """The cells that hold the objects, from a nameless array of bytes that is a small MAT file itself.

    If that is damaged or past a limit, the plain variables are still read.
    """
    if not isinstance(stored, np.ndarray) or stored.dtype.itemsize != 1:
        return None
    try:
        systems = _Parser(io.BytesIO(stored.tobytes()), order, name).variables(8).get("")
    except (_Damaged, zlib.error):
        return None
    except DataError as error:
        return Unread(str(error))
    cells = systems.get("MCOS") if isinstance(systems, dict) else None
    return cells.words if isinstance(cells, Reference) else None


class _Damaged(Exception):
    pass


class _Stream:
    """The bytes of one variable, unpacked as they are needed."""

    def __init__(self, file: BinaryIO, start: int, size: int, packed: bool) -> None:
        file.seek(start)
        self._file, self._left = file, size
        self._inflater = zlib.decompressobj() if packed else None
        self._ready = bytearray()
        self.position = 0

    def read(self, size: int) -> bytearray:
        while len(self._ready) < size:
            self._ready += self._more()
        if size > _CHUNK:
            data, self._ready = self._ready, self._ready[size:]
            del data[size:]
        else:
            data = self._ready[:size]
            del self._ready[:size]
        self.position += size
        return data

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise _Damaged("an element is longer than it says")
        while self.position < position:
            self.read(min(position - self.position, _CHUNK))

    def finish(self) -> None:
        """Unpack to the end, where zlib compares its checksum."""
        while self._inflater and not self._inflater.eof:
            if len(self._more()) > 8:
                raise _Damaged("a variable is longer than it says")

    def _more(self) -> bytes:
        data = self._inflater.unconsumed_tail if self._inflater else b""
        if not data:
            data = self._file.read(min(self._left, _CHUNK))
            self._left -= len(data)
        unpacked = self._inflater.decompress(data, _CHUNK) if self._inflater else data
        if not unpacked and (not data or (self._inflater and self._inflater.unused_data)):
            raise _Damaged("it ends too early")
        return unpacked


class _Parser:
    def __init__(self, file: BinaryIO, order: str, name: str) -> None:
        self._file, self._order, self._name, self._size = file, order, name, file.seek(0, io.SEEK_END)
        self._entries = self._values = 0

    def variables(self, first: int) -> dict[str, Any]:
        """The variables from the byte `first` on."""
        variables: dict[str, Any] = {}
        for start, size, packed in self._index(first):
            stream = _Stream(self._file, start, size, packed)
            name, value = self._matrix(stream, 0)
            stream.finish()
            if name or name not in variables:
                variables[name] = value
        return variables

    def _index(self, position: int) -> list[tuple[int, int, bool]]:
        """Where each variable is, once their unpacked sizes are known to be within the limit."""
        found: list[tuple[int, int, bool]] = []
        unpacked = 0
        while position + 8 <= self._size:
            kind, size = self._words(_Stream(self._file, position, 8, False))
            if kind not in (_MATRIX, _COMPRESSED) or position + 8 + size > self._size:
                raise _Damaged("it ends too early" if kind in (_MATRIX, _COMPRESSED) else "unknown element")
            found.append((position + 8, size, True) if kind == _COMPRESSED else (position, size + 8, False))
            unpacked += self._words(_Stream(self._file, *found[-1]))[1]
            limits.check_unpacked(unpacked, self._name)
            limits.check_entries(len(found), self._name)
            position += 8 + size
        return found

    def _words(self, stream: _Stream) -> tuple[int, int]:
        first, second = struct.unpack(self._order + "II", stream.read(8))
        return first, second

    def _element(self, stream: _Stream, most: int) -> tuple[int, bytearray]:
        """The type and the bytes of an element, which may have `most` bytes."""
        tag = stream.read(8)
        kind, size = struct.unpack(self._order + "II", tag)
        if kind >> 16:
            return kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        if size > most:
            raise _Damaged("an element is longer than its array")
        data = stream.read(size)
        stream.read(-size % 8)
        return kind, data

    def _numbers(self, stream: _Stream, most: int) -> np.ndarray:
        kind, data = self._element(stream, 8 * most)
        if kind not in _TYPES or len(data) % int(_TYPES[kind][1]):
            raise _Damaged("numbers of an unknown type")
        return np.frombuffer(data, self._order + _TYPES[kind])

    def _whole_numbers(self, stream: _Stream) -> list[int]:
        numbers = self._numbers(stream, limits.MAX_NESTING)
        if not numbers.size or numbers.dtype.kind == "f" or numbers.min() < 0:
            raise _Damaged("an array without a size")
        return numbers.tolist()

    def _word(self, stream: _Stream) -> str:
        return self._element(stream, _MAX_SMALL)[1].decode("utf-8", "replace")

    def _matrix(self, stream: _Stream, depth: int) -> tuple[str, Any]:
        self._entries += 1
        limits.check_entries(self._entries, self._name)
        limits.check_nesting(depth, self._name)
        kind, size = self._words(stream)
        if kind != _MATRIX:
            raise _Damaged("unknown element")
        if not size:
            return "", None
        end = stream.position + size
        flags = self._whole_numbers(stream)[0]
        if flags & 0xFF == _OPAQUE:
            name, _, matlab_class = (self._word(stream) for _ in range(3))
            value = Reference(matlab_class, self._matrix(stream, depth + 1)[1])
        else:
            shape = self._whole_numbers(stream)
            name = self._word(stream)
            value = self._value(stream, flags, shape, depth, bool(name or depth))
        stream.skip_to(end)
        return name, value

    def _value(self, stream: _Stream, flags: int, shape: list[int], depth: int, signal: bool) -> Any:
        """An array's content. It is no `signal` if it is the bytes of the subsystem."""
        matlab_class, count = flags & 0xFF, math.prod(shape)
        if matlab_class == _CELL:
            if signal and depth and self._entries + count > limits.MAX_ENTRIES:
                # A logger's struct may hold a cell of text for each sample, beside signals that can be read.
                return Unread(f"{count:,} cells, past the limit of {limits.MAX_ENTRIES:,} in a file")
            limits.check_entries(count, self._name)
            return [self._matrix(stream, depth + 1)[1] for _ in range(count)]
        if matlab_class == _STRUCT:
            length = self._whole_numbers(stream)[0] or 1
            names = self._element(stream, _MAX_SMALL)[1]
            limits.check_entries(max(count, 1) * max(len(names) // length, 1), self._name)
            fields = [
                names[i : i + length].split(b"\0")[0].decode("utf-8", "replace")
                for i in range(0, len(names), length)
            ]
            self._entries += 0 if fields else count
            elements = [{field: self._matrix(stream, depth + 1)[1] for field in fields} for _ in range(count)]
            return elements[0] if count == 1 else elements
        if matlab_class == _CHAR:
            return self._text(stream, shape[0]) if 0 < count <= _CHUNK else ""
        if matlab_class not in _NUMERIC:
            return Unread("an object or a sparse matrix")
        if not count:
            return None
        self._values += count if signal else count // 8
        limits.check_table(max(shape) if signal else 0, 1, self._name)
        limits.check_values(self._values, self._name)
        parts = [self._numbers(stream, count) for _ in range(2 if flags & _COMPLEX_FLAG else 1)]
        if any(part.size != count for part in parts):
            raise _Damaged("an array is not of the size that it says")
        numbers = parts[0] + 1j * parts[1] if flags & _COMPLEX_FLAG else parts[0]
        return numbers.reshape([size for size in shape if size != 1], order="F")

    def _text(self, stream: _Stream, rows: int) -> str | list[str]:
        kind, data = self._element(stream, _MAX_SMALL)
        encoding = _ENCODINGS.get(kind, "latin-1")
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if self._order == "<" else "-be"
        text = data.decode(encoding, "replace")
        return text if rows == 1 else [text[row::rows].rstrip() for row in range(rows)]


FORMAT = Format("MAT v5", recognises, read)
