"""Garbled, damaged and odd files of every format, for fuzz_readers.py."""

import io
import json
import random
import re
import zipfile
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

from scripts.sample_files import WRITERS, matlab, others

TEXT_FORMATS = ("LVM", "Yokogawa CSV", "serial log", "Octave text", "UFF 58")

HEADERS = (
    "t|u|y\n",
    "",
    "# t|u|y\n",
    "Title\n\nTime (ms)|u [V]|y [m]\n",
    "Sample Interval|5e-2|s\nVertical Units|V|V\n|u|y\n",
    'sample rate: 1,5 kHz\n"Zeit\n(µs)"|"u"|"y"\n',
    "X|u|y|Start|Increment\nSequence|Volt|Volt|0|1e-3\n",
    "Mode|Peak Detect\nin s|u in V|y in V\n",
    "Frequency (Hz)|u|y\n",
    "% u y\n",
    "時間（ms）|u|y|温度\n",
    "LabVIEW Measurement\nY_Unit_Label|g|g\nDelta_X|0.05|0.05\n***End_of_Header***\nX_Value|u|y|Comment\n",
)
CLOCKS = (
    lambda i: f"{i / 20}",
    lambda i: f"{i / 300:.3f}",
    lambda i: f"{i**1.3}",
    lambda i: f"{i}",
    lambda i: f"{i // 2}",
    lambda i: f"{i + 9 * (i // 20)}",
    lambda i: f"{45355 + i / 96:.5f}",
    lambda i: f"{(86390 + i) % 86400}",
    lambda i: f"{100000 + i // 6 * 100 + i % 6 * 10}",
    lambda i: f"{202403041000 + i}",
    lambda i: "",
    lambda i: f"{i / 4} s",
    lambda i: f"2024-03-04T10:{i // 60:02}:{i % 60:02}.5+01:00",
    lambda i: f"04/03/2024|11:{i // 60:02}:{i % 60:02} PM",
)
TOKENS = [
    *',;\t \n\r"#([]-.:e\0\ufeff²٣−=>kmM',
    *("nan", "inf", "1e308", "-1e308", "1e-320", "1e999", "9" * 400, "1,234", "1.234", "-9999", "0", "Total"),
    *("fs=0", "dt=1e-29", "99:99:99", "31.02.2024", "0000-00-00", "Ts", "time", "ms", "1_0", " mV", " -> "),
    *("\nu,y\n", "\n\n\n", "\nX_Value\t", "***End_of_Header***", "# name: x\n# type: cell\n", "# ndims: 3\n"),
]
WORDS = (0, 1, 2, 4, 5, 9, 14, 15, 17, 255, 2**16 + 1, 2**20, 2**27, 2**31 - 1, 2**31, 2**32 - 1)
ATTRIBUTES = (
    *("scale_factor", "add_offset", "_FillValue", "missing_value", "valid_range", "valid_min", "_Unsigned"),
    *("units", "name", "columns", "YInc", "YOrg", "XInc", "XOrg", "XUnits", "conversion", "gain", "fs", "dt"),
    *("DIMENSION_LIST", "MATLAB_class", "MATLAB_object_decode", "wf_increment", "wf_start_offset"),
    *("wf_start_time", "wf_xunit_string", "unit_string", "NI_Number_Of_Scales", "NI_Scale[0]_Scale_Type"),
)
SCALARS = (
    *(
        0,
        1,
        -1,
        3,
        2**31 - 1,
        0.0,
        0.05,
        -2.5,
        1e-320,
        1e308,
        np.nan,
        np.inf,
        "",
        "true",
        "1e999",
        "Hz",
        "ms",
    ),
    *(
        "char",
        "table",
        "Reciprocal",
        "Linear",
        "days since 1-1-1",
        "s since 2024-02-31",
        "s since 9-9-9 9:9 -99",
    ),
)
CELLS = (
    *("><f>A1</f><v/>", "><f>A1</f><v>0</v>", ' t="e"><v>#DIV/0!</v>', ' t="b"><v>1</v>', "><v>1e999</v>"),
    *(' t="str"><v>1,5 k</v>', ' t="d"><v>1900-01-01T10:00:00</v>', ' t="d"><v>10:00:00</v>', "><v>x</v>"),
)
LISTS = ([], [0, 9], [9.0, -9.0], [1, 2, 3], ["a", "b"], [[1, 2], [3, 4]])


def text_file(generator: random.Random, _: Path) -> bytes:
    clock = generator.choice(CLOCKS)
    rows = (
        f"{clock(i)}|{np.sin(i):.4g}|{1e3 * np.cos(i):.6g}\n" for i in range(generator.choice([1, 5, 30, 90]))
    )
    text = generator.choice(HEADERS) + "".join(rows)
    if generator.random() < 0.2:
        text = text.replace(".", ",")
    text = text.replace("|", generator.choice(",;\t "))
    return garbled(text, generator)


def garbled(text: str, generator: random.Random) -> bytes:
    for _ in range(generator.choice([0, 1, 1, 2, 4, 20])):
        at = generator.randrange(min(len(text), generator.choice([80, 600, 10**6])) + 1)
        piece = generator.choice([*TOKENS, text[at : at + 30]]) * generator.choice([1] * 20 + [3, 50, 3000])
        text = text[:at] + piece + text[at + generator.choice([0, 0, 1, 5, 40]) :]
    data = text.encode(
        generator.choice(["utf-8"] * 4 + ["utf-16", "utf-16-be", "cp1252", "cp932", "gbk"]), "replace"
    )
    return damaged(data, 0, generator) if generator.random() < 0.2 else data


def lvm_file(generator: random.Random, _: Path) -> bytes:
    """Segments whose headers claim anything."""
    x_columns, segments = generator.choice(["No", "One", "Multi"]), []
    for _ in range(generator.choice([1, 2, 5])):
        x = ["" if x_columns == "No" else i / 20 for i in range(generator.choice([0, 1, 2, 12]))]
        rows = [[t, np.sin(i), *[t] * (x_columns == "Multi"), np.cos(i)] for i, t in enumerate(x)]
        claims = {
            "Samples": [len(rows), len(rows), 0, 1, 6, -3, 1e29],
            "Delta_X": ["0.050000", "0.050000", "0.100000", 0, "1e-300", "1e29"],
            "X0": [0, 0, 0.6, -1e29],
            "Time": ["10:00:00", "10:00:00.6", "23:59:59"],
        }
        segments.append(
            {tag: generator.choices(values, k=2) for tag, values in claims.items()} | {"rows": rows}
        )
    return garbled(others.lvm_text(segments, x_columns), generator)


def sample_file(generator: random.Random, path: Path) -> bytes:
    """A sound file of any format that has a writer, made odd in the way that suits it."""
    t = np.arange(generator.choice([6, 12, 30])) / 20
    signals = t, np.sin(t), np.cos(t)
    kind = generator.choice([*WRITERS, "objects", "objects in v7.3"])
    if kind.startswith("objects"):
        save_objects(path, generator, *signals, hdf5=kind != "objects")
    elif kind == "TDMS" and generator.random() < 0.5:
        others.tdms(path, *signals, y=odd_attributes(generator, SCALARS))
        return path.read_bytes()
    else:
        WRITERS[kind](path, *signals)
    if kind in TEXT_FORMATS:
        return garbled(path.read_text(), generator)
    if zipfile.is_zipfile(path):
        return odd_archive(path, generator)
    if h5py.is_hdf5(path):
        return odd_hdf5(path, generator)
    if kind == "Parquet or Feather":
        return odd_arrow(path, generator)
    return damaged(path.read_bytes(), 4, generator)


def save_objects(path: Path, generator: random.Random, *signals: np.ndarray, hdf5: bool) -> None:
    """A timeseries and a table, some of whose properties may be anything."""

    def maybe(value: object) -> object:
        return generator.choice([value] * 20 + [None, "text", [], {}, -1.0, 1e18, np.nan, np.ones((2, 3))])

    t, u, y = signals
    about = {"Start_": maybe(0.0), "Increment_": maybe(0.05), "Length": maybe(1.0 * len(t))}
    timing = matlab.Object("tsdata.timemetadata", about)
    series = matlab.Object("timeseries", {"TimeInfo": maybe(timing), "Data_": maybe(y)})
    table = matlab.table({"t": maybe(t), "u": maybe(u)}, len(t), ("s", "V"))
    matlab.save(path, {"y": series, "T": table}, hdf5)


def odd_attributes(generator: random.Random, values: tuple) -> dict:
    return {
        generator.choice(ATTRIBUTES): generator.choice(values) for _ in range(generator.choice([1, 2, 5]))
    }


def odd_hdf5(path: Path, generator: random.Random) -> bytes:
    with h5py.File(path, "r+") as file:
        names = ["/"]
        file.visit(names.append)
        file[generator.choice(names)].attrs.update(odd_attributes(generator, SCALARS + LISTS))
    return path.read_bytes()


def odd_archive(path: Path, generator: random.Random) -> bytes:
    """A workbook with odd cells, or an NPZ with a damaged array. The checksums are right."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(buffer, "w") as changed:
        for name in archive.namelist():
            data = archive.read(name)
            if name == "y.npy":
                data = damaged(data, 6, generator)
            elif name.startswith("xl/worksheets/"):
                odd = [generator.choice(CELLS).encode()] * generator.choice([1, 9])
                data = re.sub(
                    rb' t="n"><v>[^<]*</v>',
                    lambda cell, odd=odd: odd.pop() if odd and generator.random() < 0.3 else cell[0],
                    data,
                )
            changed.writestr(name, data)
    return buffer.getvalue()


def odd_arrow(path: Path, generator: random.Random) -> bytes:
    from pyarrow import array, feather, parquet

    table, value = parquet.read_table(path), generator.choice(SCALARS + LISTS)
    column = array([value] * len(table))
    index = generator.choice(["x", {"name": "t", "start": value, "step": generator.choice(SCALARS)}, value])
    about = {"index_columns": [index], "attributes": odd_attributes(generator, SCALARS + LISTS)}
    metadata = {
        generator.choice(["pandas", "PANDAS_ATTRS", "fs"]): json.dumps(generator.choice([about, value]))
    }
    table = table.append_column(generator.choice(["x", "y", "time"]), column).replace_schema_metadata(
        metadata
    )
    generator.choice([parquet.write_table, feather.write_feather])(table, path)
    return path.read_bytes()


def mat_file(generator: random.Random, _: Path) -> bytes:
    t = np.arange(12) / 20
    variables = generator.choice(
        [
            {"t": t, "u": np.sin(t), "y": np.cos(t).astype("f4"), "name": "rig"},
            {"run": {"time": t, "signals": {"values": np.c_[t**2, t**3], "label": "y"}}, "Ts": 0.05},
            {"cells": np.array([t, "text", {"y": t**2, "fs": 20}], dtype=object), "z": 1j * t},
        ]
    )
    buffer = io.BytesIO()
    savemat(buffer, variables, do_compression=generator.random() < 0.3)
    # The header holds the time of writing, which would make the cases differ from run to run.
    return damaged(b"MATLAB 5.0".ljust(116) + buffer.getvalue()[116:], 128, generator)


def damaged(original: bytes, first: int, generator: random.Random) -> bytes:
    data = bytearray(original)
    for _ in range(generator.choice([1, 1, 2, 6])):
        at, kind = generator.randint(first, max(first, len(data))), generator.random()
        if kind < 0.5:
            data[at - at % 4 : at - at % 4 + 4] = generator.choice(WORDS).to_bytes(4, "little")
        elif kind < 0.9:
            data[at : at + 1] = generator.randbytes(1)
        else:
            del data[at : at + generator.choice([1, 8, 10**6])]
    return bytes(data)


# Each takes a generator and a scratch path, and gives a file's bytes. Cases take them in turn.
MAKERS = (text_file, text_file, mat_file, lvm_file, *[sample_file] * 4)
