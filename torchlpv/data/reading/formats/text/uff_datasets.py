"""Parsing the datasets 58 of a Universal File, by the fixed columns that the format prescribes.

A dataset stands between two lines of `    -1`, and begins with its number. A dataset 58 then has eleven lines
of header, and its values as text or, in the form 58b, as bytes.
"""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle

import numpy as np

from torchlpv.data import limits

HEADER_LINES = 11

_DELIMITER = re.compile(rb"(?:^|(?<=[\r\n])|(?<=\xef\xbb\xbf)) {4}-1 *(?:\r\n|\n|\r|[\0\x1a]*\Z)")
_BINARY_END = re.compile(rb" {4}-1 *(?:\r\n|\n|\r|[\0\x1a]*\Z)")
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\n|\r)")
# The types of ordinate: the bytes in a number, and the numbers in a value, which are two if it is complex.
_ORDINATES = {2: (4, 1), 4: (8, 1), 5: (4, 2), 6: (8, 2)}
# The columns that a number takes as text, by its bytes. An abscissa always takes those of single precision.
_WIDTHS = {4: 13, 8: 20}
# The codes of 58b for its byte order, and for floating-point numbers that are not IEEE's.
_BIG_ENDIAN = 2
_OLD_FLOATS = {1: "DEC VMS", 3: "IBM 370"}


@dataclass(frozen=True, eq=False)
class Function:
    """One dataset 58. Its `abscissa` is None where the samples are `step` apart from `start` on."""

    titles: tuple[str, str]
    kind: int
    entity: str
    node: int
    direction: int
    start: float
    step: float
    abscissa_kind: int
    abscissa_unit: str
    label: str
    unit: str
    is_complex: bool
    old_floats: str  # the name of a kind of floating-point number that was not decoded
    abscissa: np.ndarray | None = field(repr=False)
    values: np.ndarray = field(repr=False)


def functions_in(data: bytes, source: str) -> Iterator[Function]:
    """Every dataset 58 in a file's bytes. A `ValueError` says what is damaged."""
    position, datasets, values = 0, 0, 0
    while opening := _DELIMITER.search(data, position):
        datasets += 1
        limits.check_entries(datasets, source)
        (title,), position = _lines(data, opening.end(), 1)
        if title[:6].strip() == "58":
            function, position = _function(data, position, title, source)
            values += len(function.values)
            limits.check_values(values, source)
            yield function
        else:
            position = _end(_DELIMITER, data, position).end()


def _function(data: bytes, position: int, title: str, source: str) -> tuple[Function, int]:
    """The function whose header begins at `position`, and where its dataset ends."""
    header, position = _lines(data, position, HEADER_LINES)
    place, form, abscissa, ordinate = header[5:9]
    ordinate_type, count, even = _whole(form[:10]), _whole(form[10:20]), bool(_whole(form[20:30]))
    if ordinate_type not in _ORDINATES or count < 0:
        raise ValueError(f"a function has {count:,} values of the type {ordinate_type}")
    limits.check_table(count, 1, source)
    size, parts = _ORDINATES[ordinate_type]
    columns, binary = parts + (not even), title[6:7].casefold() == "b"
    if binary:
        end = _end(_BINARY_END, data, position + count * columns * size)
        # Twice as many bytes are numbers in double precision under a header that says single.
        if end.start() - position >= 2 * count * columns * size > 0:
            raise ValueError(f"a function has more bytes than its {count:,} values take")
        order = ">" if _whole(title[7:13]) == _BIG_ENDIAN else "<"
        numbers = np.frombuffer(data, f"{order}f{size}", count * columns, position).astype(float)
    else:
        end = _end(_DELIMITER, data, position)
        widths = [_WIDTHS[4]] * (not even) + [_WIDTHS[size]] * parts
        numbers = _numbers(data[position : end.start()], widths)
    if len(numbers) < count * columns:
        raise ValueError(f"a function has {len(numbers) // columns:,} of its {count:,} values")
    # Some programs fill up the last line with zeros.
    table = numbers[: count * columns].reshape(count, columns)
    function = Function(
        titles=(_text(header[0]), _text(header[1])),
        kind=_whole(place[:5]),
        entity=_text(place[30:41]),
        node=_whole(place[41:51]),
        direction=_whole(place[51:55]),
        start=_real(form[30:43].strip() or "0"),
        step=_real(form[43:56].strip() or "0"),
        abscissa_kind=_whole(abscissa[:10]),
        abscissa_unit=_text(abscissa[46:67]),
        label=_text(ordinate[25:46]),
        unit=_text(ordinate[46:67]),
        is_complex=parts > 1,
        old_floats=_OLD_FLOATS.get(_whole(title[13:19]), "") if binary else "",
        abscissa=None if even else table[:, 0],
        values=table[:, columns - parts],
    )
    return function, end.end()


def _end(delimiter: re.Pattern[bytes], data: bytes, position: int) -> re.Match[bytes]:
    if (match := delimiter.search(data, position)) is None:
        raise ValueError("its last dataset has no end")
    return match


def _lines(data: bytes, position: int, count: int) -> tuple[list[str], int]:
    """The next lines, as UTF-8 or else as Western text, and the position after them."""
    lines = []
    for _ in range(count):
        if (match := _LINE.match(data, position)) is None:
            raise ValueError("its last dataset has no end")
        try:
            lines.append(match[1].decode("utf-8"))
        except UnicodeDecodeError:
            lines.append(match[1].decode("cp1252", "replace"))
        position = match.end()
    return lines, position


def _numbers(text: bytes, widths: list[int]) -> np.ndarray:
    """The numbers in lines whose fields have these widths in turn. Fields may touch each other."""
    numbers = array("d")
    for match in _LINE.finditer(text):
        line, at, fields = match[1].decode("latin-1").rstrip(), 0, cycle(widths)
        while at < len(line):
            width = next(fields)
            numbers.append(_real(line[at : at + width]))
            at += width
    return np.frombuffer(numbers)


def _real(text: str) -> float:
    """Fortran writes D for the exponent in double precision, and no letter before one of three digits."""
    try:
        return float(text)
    except ValueError:
        if match := re.fullmatch(r" *([-+]?\d*\.\d*)(?:[dD]|(?=[-+]))([-+]?\d+) *", text):
            return float(f"{match[1]}e{match[2]}")
        raise ValueError(f"{text.strip()!r} stands where a number should") from None


def _whole(text: str) -> int:
    if not re.fullmatch(r"\s*([-+]?[0-9]+\s*)?", text):
        raise ValueError(f"{text.strip()!r} stands where a whole number should")
    return int(text.strip() or 0)


def _text(text: str) -> str:
    return "" if text.strip().upper() == "NONE" else text.strip()
