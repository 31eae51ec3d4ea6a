"""Classic netCDF. A netCDF-4 file is HDF5, and is read as that."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats.format import Format, Source, as_damage
from torchlpv.data.reading.formats.trees.attributes import LISTS, described
from torchlpv.data.reading.formats.trees.nested import contents_of


def recognises(source: Source) -> bool:
    return source.head.startswith((b"CDF\x01", b"CDF\x02"))


def read(source: Source) -> Contents:
    from scipy.io import netcdf_file

    with as_damage("netCDF", source), source.open() as raw, netcdf_file(raw, mmap=False) as file:
        tree = _settings(file._attributes)
        for name, variable in file.variables.items():
            axis = variable.dimensions[np.argmax(variable.data.shape)] if variable.dimensions else ""
            tree[_utf8(name)] = described(variable.data, _settings(variable._attributes, LISTS), _utf8(axis))
        return contents_of(source.name, "netCDF", tree)


def _settings(attributes: Mapping[str, Any], lists: tuple[str, ...] = ()) -> dict[str, Any]:
    values = {_utf8(name): np.asarray(value) for name, value in attributes.items()}
    return {name: value for name, value in values.items() if value.size == 1 or name in lists}


def _utf8(name: str) -> str:
    """SciPy decodes names as Latin-1, and netCDF writes UTF-8."""
    return name.encode("latin-1").decode("utf-8", "replace")


FORMAT = Format("netCDF", recognises, read)
