"""HDF5, and the formats that are built on it: MAT v7.3 and netCDF-4."""

import math
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats.binary import nwb
from torchlpv.data.reading.formats.format import Format, Source, as_damage
from torchlpv.data.reading.formats.trees.attributes import LISTS, Axis, described
from torchlpv.data.reading.formats.trees.leaves import Stored, Unread
from torchlpv.data.reading.formats.trees.matlab_objects import Reference, with_objects
from torchlpv.data.reading.formats.trees.nested import contents_of
from torchlpv.data.reading.formats.trees.packing import default_fill
from torchlpv.errors import DataError

# Longer text is no channel's name or unit.
MAX_TEXT = 2**16

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SUBSYSTEM = "#subsystem#"


def recognises(source: Source) -> bool:
    # A block of the writer's own may come first.
    return any(source.head[at : at + 8] == _SIGNATURE for at in (0, 512, 1024, 2048, 4096))


def read(source: Source) -> Contents:
    import h5py

    matlab = source.head.startswith(b"MATLAB")
    with as_damage("HDF5 or MAT v7.3", source), h5py.File(source.path, "r", locking=False) as file:
        tree = _Tree(file, source.name).node(file, 0)
        tree = with_objects(tree, _subsystem(file, source.name), source.name)
        kind = "MAT v7.3" if matlab else "netCDF-4" if "_NCProperties" in file.attrs else "HDF5"
        return contents_of(source.name, kind, tree)


def _subsystem(file: Any, name: str) -> Any:
    """The cells that hold MATLAB's objects. If they are past a limit, the plain variables are still read."""
    import h5py

    if not isinstance(file.get(_SUBSYSTEM, getlink=True), h5py.HardLink):
        return None
    try:
        return _Tree(file, name).node(file[_SUBSYSTEM], 0).get("MCOS")
    except DataError as error:
        return Unread(str(error))


class _Tree:
    def __init__(self, file: Any, name: str) -> None:
        self._file, self._name = file, name
        self._entries = self._bytes = self._values = 0

    def node(self, item: Any, depth: int) -> Any:
        import h5py

        self._entries += 1
        limits.check_entries(self._entries, self._name)
        limits.check_nesting(depth, self._name)
        if isinstance(item, h5py.Dataset):
            return self._dataset(item, depth)
        if not isinstance(item, h5py.Group) or "MATLAB_sparse" in item.attrs:
            return Unread("a sparse matrix or a type")
        if "MATLAB_object_decode" in item.attrs:
            return Unread(f"a MATLAB {_class_of(item)[:60]}")
        if series := nwb.arrays_of_series(item):
            for array in series.values():
                self._reserve(array)
            self._values += series["data"].size
            limits.check_values(self._values, self._name)
            return nwb.recording(series, self._name)
        limits.check_entries(len(item), self._name)
        # Links may lead into other files, which the user did not name.
        names = [
            n for n in item if not n.startswith("#") and isinstance(item.get(n, getlink=True), h5py.HardLink)
        ]
        fields = {name: self.node(item[name], depth + 1) for name in names}
        # MATLAB keeps an array of structs as one struct of references, which unlike cells have no class.
        if fields and all(isinstance(fields[n], list) and not _class_of(item[n]) for n in names):
            return [dict(zip(fields, values, strict=False)) for values in zip(*fields.values(), strict=False)]
        return {name: _attribute(item, name) for name in item.attrs if not name.startswith("MATLAB")} | fields

    def _dataset(self, item: Any, depth: int) -> Any:
        import h5py

        matlab_class = _class_of(item)
        if item.shape is None or "MATLAB_empty" in item.attrs:
            return "" if matlab_class == "char" else None
        if item.is_virtual or item.external:
            return Unread("stored in another file")
        if "netCDF dimension but not" in str(item.attrs.get("NAME", "")):
            return None
        count = math.prod(item.shape)
        self._reserve(item)
        if "MATLAB_object_decode" in item.attrs and matlab_class != "FileWrapper__":
            return Reference(matlab_class, Stored(item.shape, lambda: np.asarray(item[()])))
        if h5py.check_ref_dtype(item.dtype):
            limits.check_entries(count, self._name)
            return [self.node(self._file[ref], depth + 1) if ref else None for ref in np.ravel(item[()])]
        if matlab_class == "char" or h5py.check_string_dtype(item.dtype):
            if count > MAX_TEXT:
                return None
            if matlab_class != "char":
                return [text.decode("utf-8", "replace") for text in np.ravel(item[()])]
            rows = item[()].reshape(item.shape[0], -1).T.astype("<u2")
            texts = [row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows]
            return texts[0] if len(texts) == 1 else texts
        if item.dtype.names and item.dtype.names != ("real", "imag"):
            real = [name for name in item.dtype.names if item.dtype[name].kind in "biuf"]
            return {name: Stored(item.shape, item.fields(name).__array__) for name in real}
        if matlab_class and item.dtype.names and item.name.startswith("/#refs#"):
            # A datetime keeps its last digits as an imaginary part.
            return (item["real"] + 1j * item["imag"]).T
        if item.dtype.kind not in "biuf":
            return Unread("not real numbers")
        if matlab_class:
            return Stored(item.shape[::-1], lambda: np.asarray(item[()]).T)
        stored = Stored(item.shape, lambda: np.asarray(item[()]))
        about = {name: _attribute(item, name) for name in item.attrs}
        about |= {name: np.asarray(item.attrs[name]) for name in LISTS if name in about}
        # netCDF-4 makes its default fill value the dataset's own. HDF5's default is 0, which marks nothing.
        fill = default_fill(item.dtype)
        return described(stored, about, self._axis(item), fill if item.fillvalue == fill else None)

    def _reserve(self, item: Any) -> None:
        # A chunk is unpacked whole, however little of it the array uses.
        self._bytes += max(math.prod(item.shape), math.prod(item.chunks or ())) * item.dtype.itemsize
        limits.check_unpacked(self._bytes, self._name)

    def _axis(self, item: Any) -> Axis:
        """An array's longest dimension, if the scale that is attached to it stands beside the array."""
        if "DIMENSION_LIST" not in item.attrs or not item.shape:
            return Axis()
        longest = int(np.argmax(item.shape))
        scales = item.attrs["DIMENSION_LIST"][longest]
        group, _, name = ((self._file[scales[0]].name or "") if len(scales) else "").rpartition("/")
        return Axis(name, item.maxshape[longest] is None) if group == item.name.rpartition("/")[0] else Axis()


def _class_of(item: Any) -> str:
    value = item.attrs.get("MATLAB_class", "")
    return value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)


def _attribute(item: Any, name: str) -> Any:
    """An attribute that may be a setting: text, or one number."""
    value = item.attrs[name]
    if isinstance(value, str):
        return value
    value = np.asarray(value)
    if value.dtype.kind == "O":
        return [text for text in value.ravel() if isinstance(text, str)]
    return value if value.size == 1 or value.dtype.kind == "S" else None


FORMAT = Format("HDF5", recognises, read)
