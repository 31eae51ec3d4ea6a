"""What a file format provides, and what it is given."""

import codecs
import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from torchlpv.data import limits
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats.decoding import lines_of
from torchlpv.errors import DataError, TorchLPVError

# The bytes at either end of a file that tell its format.
SNIFFED = 2**13
ZIP = (b"PK\x03\x04", b"PK\x05\x06")


class _Bounded(io.BufferedReader):
    """A file that allocates no more for a read than its own size."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._size = path.stat().st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self._size))


@dataclass(frozen=True)
class Source:
    """A file, with the user's `decimal` and `encoding` for any text in it."""

    path: Path
    decimal: str | None = None
    encoding: str | None = None

    @property
    def name(self) -> str:
        return self.path.name

    def open(self) -> io.BufferedReader:
        """The bytes, for a library that asks for as many as a header claims."""
        return _Bounded(self.path)

    @cached_property
    def head(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(SNIFFED)

    @cached_property
    def tail(self) -> bytes:
        with self.path.open("rb") as file:
            # An even offset keeps UTF-16 in step.
            file.seek(max(0, self.path.stat().st_size - SNIFFED) // 2 * 2)
            return file.read()

    def as_text(self, part: bytes) -> str:
        """`head` or `tail`, with plain line ends, and decoded well enough to find words and numbers in it."""
        wide = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(self.head[:2])
        text = part.decode(wide or "utf-8", "replace").replace("\0", "").lstrip("\ufeff")
        return "\n".join(lines_of(text))

    @cached_property
    def members(self) -> list[zipfile.ZipInfo]:
        """The files in a ZIP archive, checked against the limits. Any other file has none."""
        if not self.head.startswith(ZIP):
            return []
        with as_damage("xlsx or NPZ", self), zipfile.ZipFile(self.path) as archive:
            members = archive.infolist()
        limits.check_entries(len(members), self.name)
        limits.check_unpacked(sum(member.file_size for member in members), self.name)
        return members


@dataclass(frozen=True)
class Format:
    """A kind of file. `recognises` goes by the content, and holds for no file of another format."""

    name: str
    recognises: Callable[[Source], bool]
    read: Callable[[Source], Contents]


def damaged(kind: str, source: Source, cause: str) -> DataError:
    return DataError(
        f"{source.name} is a damaged or unfinished {kind} file ({cause}). Save or copy it again."
    )


@contextmanager
def as_damage(kind: str, source: Source) -> Iterator[None]:
    """For a block that calls another library, which may raise almost any exception on a damaged file."""
    try:
        yield
    except (TorchLPVError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise damaged(kind, source, f"{type(error).__name__}: {str(error)[:150]}") from error
