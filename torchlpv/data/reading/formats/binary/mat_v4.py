"""MAT v4, in which Dymola and OpenModelica also write their results."""

import math
import re
import warnings
from collections.abc import Mapping

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Channel, Contents
from torchlpv.data.reading.formats.format import Format, Source, as_damage
from torchlpv.data.reading.formats.trees.nested import contents_of
from torchlpv.errors import DataError

# The rows before and after an event are closer than this share of the usual step.
EVENT = 1e-5
# dataInfo's number for the matrix of parameters. The others hold trajectories.
_PARAMETERS = 1
# A description ends in its unit, which Dymola may follow with a unit to display and a type.
_UNIT = re.compile(r"\[([^\[\]|:]*)[^\[\]]*\]$")


def recognises(source: Source) -> bool:
    head = source.head
    named = source.path.suffix.casefold() == ".mat" and b"\0" in head[:4] and head[4:20].count(0) > 8
    return head[20:27] == b"Aclass\0" or (named and not head.startswith(b"CDF"))


def read(source: Source) -> Contents:
    from scipy.io import loadmat, whosmat

    with as_damage("MAT v4", source), source.open() as file, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # SciPy's word that what it returns may be corrupt
        shapes = {name: shape for name, shape, _ in whosmat(file)}
        limits.check_entries(len(shapes), source.name)
        limits.check_values(sum(math.prod(map(int, shape)) for shape in shapes.values()), source.name)
        if "Aclass" not in shapes:
            return contents_of(source.name, "MAT v4", loadmat(file))
        return _modelica(source.name, loadmat(file, chars_as_strings=False))


def _modelica(name: str, matrices: Mapping[str, np.ndarray]) -> Contents:
    """A result names each variable's matrix and column. A negative column means the opposite sign."""
    about = _texts(matrices["Aclass"])
    if about[0] == "AlinearSystem":
        raise DataError(
            f"{name} holds a linearisation of a Modelica model, and no signals over time. "
            "Give the result of a simulation, which Dymola calls dsres.mat or names after the model."
        )
    turned = "binTrans" in about
    stored = {key: x.T if turned else x for key, x in matrices.items() if isinstance(x, np.ndarray)}
    if "dataInfo" in stored:
        names, places = _texts(stored["name"]), stored["dataInfo"][:, :2].astype(int).tolist()
    else:  # version 1.0 has one matrix
        names, stored["data_2"] = _texts(stored["names"]), stored["data"]
        places = [[2, column + 1] for column in range(len(names))]
    limits.check_entries(len(names), name)
    descriptions = _texts(stored["description"]) if "description" in stored else []
    units = [match[1].strip() if (match := _UNIT.search(text)) else "" for text in descriptions]
    varying = [index for index, (matrix, _) in enumerate(places) if matrix > _PARAMETERS]
    # A large model has many names for each stored column. They are then one channel, under the first.
    fold = len(varying) >= limits.MAX_CHANNELS
    groups: dict[object, list[int]] = {}
    for index in varying:
        groups.setdefault(tuple(places[index]) if fold else index, []).append(index)
    limits.check_table(0, len(groups) + 1, name)
    clocks: dict[int, tuple[Channel, np.ndarray]] = {}
    channels = []
    for first, *others in groups.values():
        matrix, column = places[first]
        table = stored[f"data_{matrix}"]
        limits.check_table(len(table), len(groups), name)
        if matrix not in clocks:
            clocks[matrix] = _clock(names[0], table[:, 0])
        clock, rows = clocks[matrix]
        if abs(column) > 1:
            values = math.copysign(1, column) * table[rows, abs(column) - 1].astype(float)
            unit, aliases = units[first] if first < len(units) else "", tuple(names[i] for i in others)
            channels.append(Channel(names[first], values, unit, (), aliases, time=clock))
    return Contents(name, "Modelica result", (*(clock for clock, _ in clocks.values()), *channels))


def _clock(name: str, times: np.ndarray) -> tuple[Channel, np.ndarray]:
    """The time, and which rows it is for: of those at one event, the last."""
    steps = np.diff(times.astype(float))
    usual = np.median(steps[steps > 0]) if np.any(steps > 0) else 0.0
    rows = np.flatnonzero(np.r_[~(np.abs(steps) <= EVENT * usual), True])
    return Channel(name, times[rows].astype(float), "s"), rows


def _texts(matrix: np.ndarray) -> list[str]:
    """The rows of a matrix of bytes, which SciPy gives as Latin-1 characters and Modelica writes as UTF-8."""
    codes = np.ascontiguousarray(matrix).view(np.uint32) if matrix.dtype.kind == "U" else matrix
    return [
        row.tobytes().partition(b"\0")[0].decode("utf-8", "replace").strip() for row in codes.astype("u1")
    ]


FORMAT = Format("MAT v4", recognises, read)
