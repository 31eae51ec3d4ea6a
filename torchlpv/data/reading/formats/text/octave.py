"""Octave's text format, which its `save` writes by default, even into a file called .mat."""

import math
import re
from itertools import chain
from typing import Any, Literal

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats import decoding
from torchlpv.data.reading.formats.format import Format, Source, damaged
from torchlpv.data.reading.formats.trees.nested import Unread, contents_of

# Numbers are converted this many at a time, so that their text is never all in memory.
BATCH = 2**16

_KEYWORD = re.compile(r"[#%] (\w+): ?(.*)")
_NUMERIC = re.compile(r"(float |u?int\d+ |bool )?(scalar|matrix)|bool")


def recognises(source: Source) -> bool:
    variable = r"\s*([#%].*\n){0,9}?[#%] name: .+\n[#%] type: "
    return bool(re.match(variable, source.as_text(source.head)))


def read(source: Source) -> Contents:
    parser, variables = _Parser(source), {}
    while parser.find_variable():
        name, value = parser.variable(0)
        variables[name] = value
    return contents_of(source.name, "Octave text", variables)


class _Parser:
    def __init__(self, source: Source) -> None:
        self._source = source
        encoding = decoding.encoding_of(source.path, source.encoding)[0]
        self._lines = chain.from_iterable(decoding.blocks_of(source.path, encoding, join_quoted=False))
        self._line = next(self._lines, None)
        self._entries = self._values = 0

    def find_variable(self) -> bool:
        """Skip to the next variable's name, and say whether there is one."""
        while self._line is not None and not self._line.startswith(("# name: ", "% name: ")):
            self._line = next(self._lines, None)
        return self._line is not None

    def variable(self, depth: int) -> tuple[str, Any]:
        self._entries += 1
        limits.check_entries(self._entries, self._source.name)
        limits.check_nesting(depth, self._source.name)
        self.find_variable()
        name, kind = self._keyword("name"), self._keyword("type").removeprefix("global ")
        if _NUMERIC.fullmatch(kind):
            return name, self._matrix() if kind.endswith("matrix") else self._numbers(1)
        if kind in ("range", "double_range"):
            return name, self._range()
        if kind in ("string", "sq_string") and self._is_at("elements"):
            rows = [self._text() for _ in range(self._count("elements"))]
            return name, rows[0] if len(rows) == 1 else rows
        if kind == "cell":
            count = math.prod(self._shape()[0])
            limits.check_entries(count, self._source.name)
            return name, [self.variable(depth + 1)[1] for _ in range(count)]
        if kind in ("scalar struct", "struct"):
            if self._is_at("ndims"):
                self._shape()
            fields = dict(self.variable(depth + 1) for _ in range(self._count("length")))
            if kind == "scalar struct" or not all(isinstance(cells, list) for cells in fields.values()):
                return name, fields
            return name, [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=False)]
        # A function handle or an object may hold variables of its own.
        while self._line is not None and not self._is_at("name"):
            if self._is_at("length") and "string" not in kind:
                for _ in range(self._count("length")):
                    self.variable(depth + 1)
                break
            self._take()
        return name, None if kind.startswith("null_") or "string" in kind else Unread(f"a {kind[:40]}")

    def _take(self) -> str:
        if self._line is None:
            raise damaged("Octave text", self._source, "it ends too early")
        line, self._line = self._line, next(self._lines, None)
        return line

    def _is_at(self, keyword: str) -> bool:
        match = _KEYWORD.match(self._line or "")
        return bool(match and match[1] == keyword)

    def _keyword(self, keyword: str) -> str:
        found, line = self._is_at(keyword), self._take()
        if not found:
            raise damaged("Octave text", self._source, f"{line[:40]!r} stands where a {keyword} should")
        return line.partition(":")[2].strip()

    def _count(self, keyword: str) -> int:
        return self._whole(self._keyword(keyword))

    def _whole(self, text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", text):
            raise damaged("Octave text", self._source, f"{text[:40]!r} is no size")
        return int(text)

    def _shape(self) -> tuple[list[int], Literal["C", "F"]]:
        """An array's size, and the order of its numbers: row by row, or column by column."""
        if not self._is_at("ndims"):
            return [self._count("rows"), self._count("columns")], "C"
        limits.check_nesting(self._count("ndims"), self._source.name)
        return [self._whole(size) for size in self._take().split()[: limits.MAX_NESTING]], "F"

    def _matrix(self) -> np.ndarray | None:
        shape, order = self._shape()
        self._reserve(max(shape, default=0), math.prod(shape))
        return self._numbers(math.prod(shape)).reshape(shape, order=order) if all(shape) else None

    def _range(self) -> np.ndarray | None:
        self._take()
        base, limit, increment = self._numbers(3)
        if not np.isfinite([base, limit, increment]).all() or not increment:
            return None
        count = int(np.clip((limit - base) / increment * (1 + 1e-14) + 1, 0, 1e18))
        self._reserve(count, count)
        return base + increment * np.arange(count)

    def _reserve(self, samples: int, values: int) -> None:
        self._values += values
        limits.check_table(samples, 1, self._source.name)
        limits.check_values(self._values, self._source.name)

    def _numbers(self, count: int) -> np.ndarray:
        parts, left = [], count
        while left > 0:
            words: list[str] = []
            while len(words) < min(left, BATCH):
                words += self._take().split()
            try:
                parts.append(np.array([math.nan if word == "NA" else float(word) for word in words]))
            except ValueError as error:
                raise damaged("Octave text", self._source, "an array is shorter than it says") from error
            left -= len(words)
        if left:
            raise damaged("Octave text", self._source, "an array is longer than it says")
        return np.concatenate(parts)

    def _text(self) -> str:
        length, lines = self._count("length"), [self._take()]
        # The length is in bytes, and the text may hold line ends.
        length -= len(lines[0].encode(errors="replace"))
        while length > 0 and not self._is_at("name"):
            lines.append(self._take())
            length -= len(lines[-1].encode(errors="replace")) + 1
        return " ".join(lines).strip()


FORMAT = Format("Octave text", recognises, read)
