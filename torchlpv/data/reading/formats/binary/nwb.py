"""The time series of Neurodata Without Borders (NWB), which are groups in an HDF5 file.

By NWB's schema, time runs along the first dimension of `data`, and the measured value is
`data * conversion * channel_conversion + offset`. The times are `timestamps`, or `starting_time`
and its `rate`.
"""

from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Step
from torchlpv.data.reading.formats.settings import STEPS
from torchlpv.data.reading.formats.trees.leaves import Recording, Variable

_MEMBERS = ("data", "timestamps", "starting_time", "channel_conversion")


def arrays_of_series(group: Any) -> dict[str, Any]:
    """The HDF5 datasets that make up a time series, by name. Any other group has none."""
    if "neurodata_type" not in group.attrs:
        return {}
    arrays = {name: array for name in _MEMBERS if (array := _numbers(group, name)) is not None}
    timed = "timestamps" in arrays or "starting_time" in arrays
    return arrays if timed and "data" in arrays and arrays["data"].ndim in (1, 2) else {}


def recording(arrays: dict[str, Any], source: str) -> Recording:
    """A time series in its measured unit, with its times."""
    data = arrays["data"]
    limits.check_table(len(data), data.size // len(data), source)
    scale = float(data.attrs.get("conversion", 1.0))
    if "channel_conversion" in arrays:
        scale = scale * arrays["channel_conversion"][()].astype(float)
    values = data[()].reshape(len(data), -1).astype(float) * scale + float(data.attrs.get("offset", 0.0))
    unit = data.attrs.get("unit", "")
    variables = (Variable("", values, unit.decode("utf-8", "replace") if isinstance(unit, bytes) else unit),)
    if "timestamps" in arrays:
        return Recording(variables, Variable("timestamps", arrays["timestamps"][()].reshape(len(data)), "s"))
    start = arrays["starting_time"]
    rate = float(start.attrs.get("rate", 0.0))
    if not STEPS[0] < rate < STEPS[1]:
        return Recording(variables)
    return Recording(variables, Step(1 / rate, f"rate = {rate:.9g} Hz", start=float(np.ravel(start[()])[0])))


def _numbers(group: Any, name: str) -> Any:
    """The group's dataset of real numbers under `name`, or None.

    Series share their timestamps by a link. It is followed only as long as it stays in this file.
    """
    import h5py

    link = group.get(name, getlink=True)
    path = link.path if isinstance(link, h5py.SoftLink) else name
    item = group.file if path.startswith("/") else group
    for part in path.strip("/").split("/"):
        if not isinstance(item, h5py.Group) or not isinstance(item.get(part, getlink=True), h5py.HardLink):
            return None
        item = item[part]
    if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
        return None
    return item if item.size and item.dtype.kind in "biuf" else None
