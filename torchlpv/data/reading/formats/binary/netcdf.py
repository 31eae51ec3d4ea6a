"""Classic netCDF. A netCDF-4 file is HDF5, and is read as that."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats.format import Format, Source, as_damage
from torchlpv.data.reading.formats.trees.attributes import LISTS, Axis, described
from torchlpv.data.reading.formats.trees.nested import contents_of
from torchlpv.data.reading.formats.trees.packing import default_fill

# SciPy makes each attribute a field of its own objects, where one called `mode`, `variables` or `data` would
# replace what it keeps under that name. So attributes are read with this mark before their names.
_MARK = "@"


def recognises(source: Source) -> bool:
    return source.head.startswith((b"CDF\x01", b"CDF\x02"))


def read(source: Source) -> Contents:
    from scipy.io import netcdf_file

    class MarkingFile(netcdf_file):
        def _read_att_array(self) -> dict[str, Any]:
            return {_MARK + name: value for name, value in super()._read_att_array().items()}

    with as_damage("netCDF", source), source.open() as raw, MarkingFile(raw, mmap=False) as file:
        tree = _settings(file._attributes)
        for name, variable in file.variables.items():
            axis = variable.dimensions[np.argmax(variable.data.shape)] if variable.dimensions else ""
            about = _settings(variable._attributes, LISTS)
            fill = default_fill(variable.data.dtype)
            tree[_utf8(name)] = described(variable.data, about, Axis(_utf8(axis)), fill)
        return contents_of(source.name, "netCDF", tree)


def _settings(attributes: Mapping[str, Any], lists: tuple[str, ...] = ()) -> dict[str, Any]:
    values = {_utf8(name[1:]): np.asarray(x) for name, x in attributes.items() if name.startswith(_MARK)}
    return {name: value for name, value in values.items() if value.size == 1 or name in lists}


def _utf8(name: str) -> str:
    """SciPy decodes names as Latin-1, and netCDF writes UTF-8."""
    return name.encode("latin-1").decode("utf-8", "replace")


FORMAT = Format("netCDF", recognises, read)
