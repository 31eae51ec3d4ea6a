"""Records from files."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from torchlpv.data.record import Label, Record
from torchlpv.errors import DataError


def read_record(
    path: str | PathLike[str],
    input: Any = "u",
    output: Any = "y",
    fs: float | None = None,
    start: int | None = None,
    stop: int | None = None,
) -> Record:
    """Read a clean CSV or MAT file."""
    path = Path(path)
    if path.suffix == ".mat":
        from scipy.io import loadmat

        columns = {k: np.ravel(v) for k, v in loadmat(path).items() if not k.startswith("__")}
    else:
        table = np.genfromtxt(path, delimiter=",", names=True)
        columns = {name: table[name] for name in table.dtype.names or ()}
    inputs = [] if input is None else [input] if isinstance(input, str) else list(input)
    for name in (*inputs, output):
        if name not in columns:
            raise DataError(f"{path.name} has no channel {name!r}. It has {', '.join(columns)}.")
    if fs is None:
        if "t" not in columns:
            raise DataError(f"{path.name} has no time. Give fs, the sample rate in Hz.")
        fs = (len(columns["t"]) - 1) / (columns["t"][-1] - columns["t"][0])
    u: Any = [columns[name][start:stop] for name in inputs] or None
    return Record(u, columns[output][start:stop], fs, path.name, {"y": Label(output)})
