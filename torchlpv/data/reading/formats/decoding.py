"""A text file as blocks of lines, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from torchlpv.data import limits
from torchlpv.data.reading.formats.code_pages import guess_code_page
from torchlpv.errors import DataError, SettingError

# Characters read at a time. The memory that parsing needs beyond the numbers is a multiple of this.
BLOCK = 2**19
# Text has no control characters but for a stray one.
CONTROL_SHARE = 0.02
# A quoted cell may hold this many line breaks.
MAX_BREAKS = 8

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that are not UTF-8 are read as Western Windows text, one by one, so that mixed files work too.
_STRAY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_INVISIBLE = dict.fromkeys([0x00, 0x1A, 0xFEFF, 0x200B, 0x200E, 0x200F])
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}m")  # as a terminal's log keeps them
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')


def encoding_of(path: Path, given: str | None) -> tuple[str, tuple[str, ...]]:
    """The file's encoding, and a notice if it is a guess."""
    if given is not None:
        try:
            "a".encode(given).decode(given, "replace")
        except (LookupError, TypeError, ValueError) as error:
            raise SettingError(f"encoding is {given!r}. Give a code page, such as cp1252.") from error
        return given, ()
    with path.open("rb") as file:
        head = file.read(2**16)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name, ()
    for name, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return name, ()
    if len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", head)) > CONTROL_SHARE * len(
        head.replace(b"\0", b"")
    ):
        raise DataError(
            f"{path.name} is in a binary format that torchlpv does not read. "
            "Export it as CSV, MAT, HDF5, Parquet or xlsx."
        )
    if page := guess_code_page(head):
        return page, (f"{path.name} was read as {page}. If its names look wrong, give encoding.",)
    return "utf-8", ()


def count_lines(path: Path) -> int:
    """About how many lines a file has, at the speed of the disk."""
    feeds = returns = 0
    with path.open("rb") as file:
        while chunk := file.read(8 * BLOCK):
            feeds += chunk.count(b"\n")
            returns += 0 if feeds else chunk.count(b"\r")
    return feeds or returns


def blocks_of(path: Path, encoding: str, join_quoted: bool = True) -> Iterator[list[str]]:
    """The file's lines without their ends, numbered as an editor would."""
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    rest = ""
    with path.open(encoding=encoding, errors=errors, newline="") as file:
        while True:
            try:
                chunk = file.read(BLOCK)
            except UnicodeError as error:
                raise DataError(f"{path.name} is not {encoding} text ({error}). Check encoding.") from error
            text = rest + chunk
            # The returns at a block's end may belong to the next block's line feed.
            body = text.rstrip("\r") if chunk else text
            cut = max(body.rfind("\n"), body.rfind("\r")) + 1 if chunk else len(text)
            text, rest = text[:cut], text[cut:]
            lines = lines_of(text)
            if max([len(rest), *map(len, lines)]) > limits.MAX_LINE_BYTES:
                raise DataError(
                    f"{path.name} has a line longer than the limit of {limits.MAX_LINE_BYTES:,} characters. "
                    "Save one sample in each row."
                )
            if lines:
                yield _join_quoted(lines) if join_quoted and '"' in text else lines
            if not chunk:
                return


def lines_of(text: str) -> list[str]:
    """Text split at any line ends, without invisible characters."""
    if not text.isascii() or "\0" in text or "\x1a" in text:
        text = text.translate(_STRAY | _INVISIBLE)
    if "\x1b" in text:
        text = _COLOUR.sub("", text)
    if "\r" in text:
        # Python's csv module on Windows ends its lines with two returns, unless it is told otherwise.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix("\n").split("\n") if text else []


def _join_quoted(lines: list[str]) -> list[str]:
    """Put a cell with line breaks on one line, and leave empty lines so that the numbering holds."""
    for index, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            for last in range(index + 1, min(index + 1 + MAX_BREAKS, len(lines))):
                if lines[last].count('"') % 2:
                    if not _OPEN_QUOTE.search(lines[last]) or lines[last].count('"') > 1:
                        joined = " ".join(lines[index : last + 1])
                        lines[index : last + 1] = [joined] + [""] * (last - index)
                    break
    return lines
