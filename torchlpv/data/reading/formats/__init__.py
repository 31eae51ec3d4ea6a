"""One reader for each kind of file. The content chooses it, whatever the file is called.

`text/` and `binary/` have a file for each format, and `memory` takes what is already in Python. They build on
`table/` for rows of text, `trees/` for nested structs and groups, and `frames` for typed columns.
"""

import os
import pkgutil
import stat
from difflib import get_close_matches
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats import binary, memory, text
from torchlpv.data.reading.formats.format import ZIP, Format, Source
from torchlpv.data.reading.formats.text import delimited
from torchlpv.errors import DataError, SettingError

_FOREIGN: dict[bytes | tuple[bytes, ...], str] = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    ZIP: "a ZIP archive, but neither xlsx nor NPZ. Unpack it, or save it as xlsx",
    b"\x80\x04\x95": "a pickle, which could run code. Save the signals as NPZ or CSV",
    b"%PDF": "a PDF document. Export the samples as CSV",
    b"\x89PNG": "a picture. Export the samples as CSV",
    b"TDSh": "the index of a TDMS file. Give the .tdms file beside it",
    b"MATLAB 7.3": "a damaged MAT v7.3 file. Save or copy it again",
    b"FEA1": "in the first version of Feather. Save it with a recent pandas or arrow, or as Parquet",
    b"Octave-1-": "in Octave's own binary format. Save it with -v7 or -text",
    b"CDF\x05": "in netCDF's 64-bit data format. Convert it with nccopy -k nc4",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull",
}


def read_channels(path: Any, *, decimal: str | None = None, encoding: str | None = None) -> Contents:
    """Every channel of a file or a table, in its own units: nothing is chosen, checked or resampled."""
    if decimal not in (None, ".", ","):
        raise SettingError(f"decimal is {decimal!r}. Give '.' or ','.")
    with np.errstate(all="ignore"):
        if not isinstance(path, str | os.PathLike):
            with limits.within_memory("the table"):
                contents = memory.read(path)
        else:
            file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises on a name like ~run.csv)
            try:
                with limits.within_memory(file.name):
                    contents = _read_file(Source(file, decimal, encoding))
            except OSError as error:
                raise DataError(f"Cannot read {file}: {error.strerror or error}. {_remedy(file)}") from error
    if not contents.channels:
        skipped = "".join(f" {notice}" for notice in contents.notices)
        raise DataError(f"{contents.name} holds no signals. Save each as an array of real numbers.{skipped}")
    return contents


@cache
def formats() -> tuple[Format, ...]:
    """Every format that has a mark of its own, binary ones first. Any other file is delimited text."""
    modules = [
        import_module(f"{package.__name__}.{module.name}")
        for package in (binary, text)
        for module in pkgutil.iter_modules(package.__path__)
    ]
    return tuple(module.FORMAT for module in modules if hasattr(module, "FORMAT"))


def _read_file(source: Source) -> Contents:
    path = source.path
    if "\0" in str(path):
        raise DataError(f"{str(path)!r} is not a file's name. Give the path of one recording.")
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise DataError(f"{path} is a folder or a device, not a file. Give the path of one recording.")
    limits.check_file(status.st_size, path.name)
    if not source.head:
        raise DataError(f"{path.name} is empty. Export the recording again.")
    for known in formats():
        if known.recognises(source):
            return known.read(source)
    for magic, what in _FOREIGN.items():
        if source.head.startswith(magic):
            raise DataError(f"{path.name} is {what}.")
    return delimited.read(source)


def _remedy(path: Path) -> str:
    try:
        near = [] if path.exists() else get_close_matches(path.name, [p.name for p in path.parent.iterdir()])
    except OSError:
        near = []
    return f"Did you mean {near[0]}?" if near else "Check the path, and that you may read the file."
