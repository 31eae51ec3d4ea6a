"""NumPy's NPY and NPZ, without pickle."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats.format import Format, Source, as_damage
from torchlpv.data.reading.formats.trees.leaves import Stored, Unread
from torchlpv.data.reading.formats.trees.nested import contents_of
from torchlpv.errors import DataError

# More text than this is not the channels' names.
MAX_TEXT_BYTES = 2**22


def recognises(source: Source) -> bool:
    return source.head.startswith(b"\x93NUMPY") or any(m.filename.endswith(".npy") for m in source.members)


def read(source: Source) -> Contents:
    name, path = source.name, source.path
    if not source.members:
        with as_damage("NPY", source):
            return contents_of(name, "NPY", _node(lambda: path.open("rb"), path.stat().st_size, name))
    with as_damage("NPZ", source), zipfile.ZipFile(path) as archive:
        arrays = {
            member.filename.removesuffix(".npy"): _node(partial(archive.open, member), member.file_size, name)
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
        return contents_of(name, "NPZ", arrays)


def _node(opened: Callable[[], IO[bytes]], size: int, name: str) -> Any:
    formats = np.lib.format
    with opened() as file:
        header = (
            formats.read_array_header_1_0
            if formats.read_magic(file) == (1, 0)
            else formats.read_array_header_2_0
        )
        shape, _, dtype = header(file)
    if dtype.hasobject:
        return Unread("Python objects, which need pickle")
    limits.check_table(max(shape, default=0), 1, name)
    limits.check_values(math.prod(shape) * len(dtype.names or "1"), name)
    if math.prod(shape) * dtype.itemsize > size:
        raise DataError(f"{name} is damaged or unfinished: an array is shorter than it says. Save it again.")

    def load() -> np.ndarray:
        with opened() as file:
            return formats.read_array(file, allow_pickle=False)

    if dtype.kind in "US":
        return load() if size <= MAX_TEXT_BYTES else None
    if dtype.names:
        return load()
    return Stored(shape, load) if dtype.kind in "biufmM" else Unread("not real numbers")


FORMAT = Format("NPY or NPZ", recognises, read)
