"""Writers of the formats that hold no MATLAB objects."""

import struct
from pathlib import Path

import numpy as np

Array = np.ndarray


def lvm_text(segments: list[dict], x_columns: str = "One", separator: str = "\t") -> str:
    """Each segment has `rows`, and a value for each channel under any tag of a segment's header."""
    lines = [["LabVIEW Measurement", ""], ["Writer_Version", 2], ["X_Columns", x_columns]]
    lines += [["Date", "2024/03/04"], ["Time", "09:00:00"], ["***End_of_Header***", ""]]
    for segment in segments:
        tags = {"Date": ["2024/03/04"] * 2, "Time": ["10:00:00.25"] * 2, "X0": [0, 0], **segment}
        rows, (u, y) = tags.pop("rows"), tags.pop("names", "uy")
        tags.setdefault("Samples", [len(rows)] * 2)
        apart = [""] * (x_columns == "Multi")
        lines += [["", ""], ["Channels", 2], *([tag, a, *apart, b, ""] for tag, (a, b) in tags.items())]
        lines += [["***End_of_Header***", ""], ["X_Value", u, *["X_Value"] * len(apart), y, "Comment"], *rows]
    return "".join(separator.join(map(str, line)) + "\r\n" for line in lines)


def lvm(path: Path, t: Array, u: Array, y: Array) -> None:
    halves = np.array_split(np.c_[t, u, y], 2)
    segments = [
        {"X0": [h[0, 0]] * 2, "Delta_X": [f"{t[1] - t[0]:f}"] * 2, "rows": h.tolist()} for h in halves
    ]
    path.write_bytes(lvm_text(segments).encode())


def yokogawa(path: Path, t: Array, u: Array, y: Array, timed: bool = False, unit: str = "s") -> None:
    settings = {"TraceName": ('"u  "', '"y  "'), "BlockSize": [len(t)] * 2, "VUnit": ('"V"', '"A"')}
    settings |= {"HResolution": [f"{t[1] - t[0]:E}"] * 2, "HOffset": [t[0]] * 2, "HUnit": [f'"{unit}"'] * 2}
    settings |= {"DisplayPointNo.": (1, 1), "Time": ['"10:00:00.25"'] * 2}
    head = '"Header Size",10\n"Model Name","DL850"\n'
    head += "".join(f'"{label}    ",{a},{b},\n' for label, (a, b) in settings.items())
    rows = (f"{a if timed else '   '}, {b:.9E}, {c:.9E},\n" for a, b, c in zip(t, u, y, strict=True))
    path.write_text(head + "\n" + "".join(rows))


def serial_log(path: Path, t: Array, u: Array, y: Array) -> None:
    rows = zip(t, u, y, strict=True)
    path.write_text(
        "".join(f"10:00:{a:06.3f} -> millis: {1000 * a:.0f}, u: {b}, y: {c}\n" for a, b, c in rows)
    )


def octave(path: Path, t: Array, u: Array, y: Array) -> None:
    def matrix(name: str, values: Array) -> str:
        rows = "".join(f" {value}\n" for value in values)
        return f"# name: {name}\n# type: matrix\n# rows: {len(values)}\n# columns: 1\n{rows}\n\n"

    path.write_text(
        "# Created by Octave 9.2.0\n"
        f"# name: t\n# type: double_range\n# base, limit, increment\n{t[0]} {t[-1]} {t[1] - t[0]}\n\n\n"
        "# name: note\n# type: string\n# elements: 1\n# length: 5\nrig 2\n\n\n"
        f"# name: run\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n{matrix('u', u)}{matrix('y', y)}"
    )


def uff_dataset(
    name: str, t: Array, values: Array, kind: int = 1, axis: int = 17, even: bool = True, binary: bool = False
) -> bytes:
    """A dataset 58 in double precision. `kind` is the function's type, and `axis` that of the abscissa."""
    numbers = values if even else np.c_[t, values].ravel()
    title = f"{58:6}b{1:6}{2:6}{11:12}{8 * len(numbers):12}{0:6}{0:6}{0:12}{0:12}" if binary else f"{58:6}"
    lines = ["    -1", title, name, *["NONE"] * 4]
    lines.append(f"{kind:5}{1:10}{1:5}{0:10} {'NONE':10}{len(name):10}{3:4} {'NONE':10}{1:10}{3:4}")
    lines.append(f"{4:10}{len(t):10}{even:10}{t[0] * even:13.5E}{(t[1] - t[0]) * even:13.5E}{0:13.5E}")
    for code, label, unit in ((axis, "NONE", "NONE"), (13, "Force", "N"), *[(0, "NONE", "NONE")] * 2):
        lines.append(f"{code:10}{0:5}{0:5}{0:5} {label:20} {unit:20}")
    cells = [f"{x:20.12E}" if even or i % 2 else f"{x:13.5E}" for i, x in enumerate(numbers)]
    body = "".join("".join(cells[i : i + 4]) + "\n" for i in range(0, len(cells), 4)).encode()
    return (
        "\n".join([*lines, ""]).encode() + (numbers.astype("<f8").tobytes() if binary else body) + b"    -1\n"
    )


def uff(path: Path, t: Array, u: Array, y: Array) -> None:
    path.write_bytes(uff_dataset("u", t, u) + uff_dataset("y", t, y))


def modelica(path: Path, t: Array, u: Array, y: Array, turned: bool = True) -> None:
    """A result with a parameter, and with u as the negative alias of another variable."""

    def matrix(name: str, values: Array, code: int, turn: bool = turned) -> bytes:
        values = values.T if turn else values
        head = struct.pack("<5i", code, *values.shape, 0, len(name) + 1)
        return head + name.encode() + b"\0" + values.tobytes("F")

    def texts(name: str, *rows: str, turn: bool = turned) -> bytes:
        codes = np.array([list(row.encode().ljust(24, b"\0")) for row in rows], "u1")
        return matrix(name, codes, 51, turn)

    places = [[0, 1, 0, -1], [1, 2, 0, 0], [2, 2, 0, -1], [2, -3, 0, -1], [2, 3, 0, -1]]
    path.write_bytes(
        texts("Aclass", "Atrajectory", "1.1", "", "binTrans" if turned else "binNormal", turn=False)
        + texts("name", "time", "m", "y", "u", "der(körper.v)")
        + texts("description", "Time [s]", "Mass [kg]", "Heat [K|degC]", "Force [N]", "")
        + matrix("dataInfo", np.array(places, "<i4"), 20)
        + matrix("data_1", np.array([[t[0], 1.5], [t[-1], 1.5]]), 0)
        + matrix("data_2", np.c_[t, y, -u], 0)
    )


def _packed(values: Array) -> tuple[Array, dict]:
    about = {"scale_factor": np.float64(1e-8), "add_offset": np.float64(2), "_FillValue": np.int32(-7)}
    return np.where(np.isnan(values), -7, np.round((values - 2) / 1e-8)).astype("i4"), about


def netcdf(path: Path, t: Array, u: Array, y: Array) -> None:
    from scipy.io import netcdf_file

    with netcdf_file(path, "w") as file:
        file.createDimension("time", None)
        clock = (t / 60, {"units": "minutes since 2024-03-04 10:00:00"})
        for name, (values, about) in {"time": clock, "u": _packed(u), "y": _packed(y)}.items():
            variable = file.createVariable(name, values.dtype, ("time",))
            variable[:] = values
            for attribute, value in about.items():
                setattr(variable, attribute, value)


def netcdf_4(path: Path, t: Array, u: Array, y: Array) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        clock = (t, {"units": "seconds since 2024-03-04T10:00:00Z"})
        for name, (values, about) in {"time": clock, "u": _packed(u), "y": _packed(y)}.items():
            file.create_dataset(name, data=values).attrs.update(about)


def npz(path: Path, t: Array, u: Array, y: Array) -> None:
    with path.open("wb") as file:
        np.savez(file, t=t, u=u, y=y)


def parquet(path: Path, t: Array, u: Array, y: Array) -> None:
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table({"t": t, "u": u, "y": y}), path)


def tdms(path: Path, t: Array, u: Array, y: Array, /, **own: dict) -> None:
    """`own` has further properties for the channel `u` or `y`."""
    import nptdms

    shared = {"wf_increment": t[1] - t[0], "wf_start_offset": t[0], "unit_string": "V"}
    with nptdms.TdmsWriter(path) as writer:
        for part in (slice(30), slice(30, None)):
            signals = (("u", u[part]), ("y", y[part]))
            writer.write_segment(
                [nptdms.ChannelObject("Rig", n, x, shared | own.get(n, {})) for n, x in signals]
            )


def workbook(path: Path, rows: list) -> None:
    import openpyxl

    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


def xlsx(path: Path, t: Array, u: Array, y: Array) -> None:
    workbook(path, [["t", "u", "y"], *np.c_[t, u, y].tolist()])
