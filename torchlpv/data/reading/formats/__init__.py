"""One reader for each kind of file. The first bytes choose it, whatever the file is called."""

import os
import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats import excel, hdf5, matlab, memory, npy, tdms, text
from torchlpv.errors import DataError, SettingError, TorchLPVError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"PAR1": "a Parquet file. Load it with pandas, and pass the frame or save it as CSV",
    b"\x80\x04\x95": "a pickle, which could run code. Save the signals as NPZ or CSV",
    b"%PDF": "a PDF document. Export the samples as CSV",
    b"\x89PNG": "a picture. Export the samples as CSV",
    b"TDSh": "the index of a TDMS file. Give the .tdms file beside it",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull",
}


def read_channels(path: Any, *, decimal: str | None = None, encoding: str | None = None) -> Contents:
    """Every channel of a file or a table, as it is stored: nothing is chosen, checked or resampled."""
    if decimal not in (None, ".", ","):
        raise SettingError(f"decimal is {decimal!r}. Give '.' or ','.")
    with np.errstate(all="ignore"):
        if not isinstance(path, str | os.PathLike):
            contents = memory.read(path)
        else:
            file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises on a name like ~run.csv)
            try:
                contents = _read_file(file, decimal, encoding)
            except OSError as error:
                raise DataError(f"Cannot read {file}: {error.strerror or error}. {_remedy(file)}") from error
    if not contents.channels:
        skipped = "".join(f" {notice}" for notice in contents.notices)
        raise DataError(f"{contents.name} holds no signals. Save each as an array of real numbers.{skipped}")
    return contents


def _read_file(path: Path, decimal: str | None, encoding: str | None) -> Contents:
    if "\0" in str(path):
        raise DataError(f"{str(path)!r} is not a file's name. Give the path of one recording.")
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise DataError(f"{path} is a folder or a device, not a file. Give the path of one recording.")
    limits.check_file(status.st_size, path.name)
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise DataError(f"{path.name} is empty. Export the recording again.")
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise DataError(f"{path.name} is {what}.")
    if _HDF5 in (head[:8], head[512:520]):
        with _library("HDF5 or MAT v7.3", path):
            return hdf5.read(path)
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return matlab.read(path)
    if head.startswith(b"MATLAB 7.3"):
        raise DataError(f"{path.name} is a damaged MAT v7.3 file. Save or copy it again.")
    if head.startswith(b"\x93NUMPY"):
        with _library("NPY", path):
            return npy.read_one(path)
    if head.startswith(b"TDSm"):
        with _library("TDMS", path):
            return tdms.read(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with _library("xlsx or NPZ", path):
            return _read_archive(path, decimal)
    if path.suffix.casefold() == ".mat" and b"\0" in head[:4] and head[4:20].count(0) > 8:
        with _library("MAT v4", path):
            return matlab.read_v4(path)
    return text.read(path, decimal, encoding)


def _read_archive(path: Path, decimal: str | None) -> Contents:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.check_entries(len(members), path.name)
        limits.check_unpacked(sum(member.file_size for member in members), path.name)
        if any(member.filename == "xl/workbook.xml" for member in members):
            return excel.read(path, members, decimal)
        if any(member.filename.endswith(".npy") for member in members):
            return npy.read_several(path.name, archive)
    raise DataError(f"{path.name} is a ZIP archive, but neither xlsx nor NPZ. Unpack it, or save it as xlsx.")


@contextmanager
def _library(kind: str, path: Path) -> Iterator[None]:
    """Other libraries raise almost any exception on a damaged file."""
    try:
        yield
    except (TorchLPVError, ImportError):
        raise
    except Exception as error:
        raise DataError(
            f"{path.name} is a damaged or unfinished {kind} file "
            f"({type(error).__name__}: {str(error)[:150]}). "
            "Save or copy it again."
        ) from error


def _remedy(path: Path) -> str:
    try:
        near = [] if path.exists() else get_close_matches(path.name, [p.name for p in path.parent.iterdir()])
    except OSError:
        near = []
    return f"Did you mean {near[0]}?" if near else "Check the path, and that you may read the file."
