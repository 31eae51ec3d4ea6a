"""How reading grows with a table's length, and how soon input past each limit is refused.

Each reading runs in a process of its own, and times are its CPU seconds. It needs Linux and 2 GB of disk.

    python -m scripts.speed.reading

With --detect, the paper's pair is saved in many ways instead, and each result is compared with the clean one.
"""

import argparse
import multiprocessing
import resource
import struct
import tempfile
import time
import warnings
import zipfile
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from torchlpv import DataError, Pair, TorchLPVWarning, read_record
from torchlpv.data import limits

# Far below what any of the oversized files would take if it were loaded.
CAP = 300 * 2**20
BLOCK = 100_000
STYLES = {"commas": (",", "."), "decimal commas": (";", ",")}


def write_table(path: Path, rows: int, separator: str, decimal: str) -> None:
    tails = [f"|{np.sin(i / 7):.6f}|{np.cos(i / 11):.6f}\n" for i in range(BLOCK)]
    with path.open("w") as file:
        file.write("t|u|y\n".replace("|", separator))
        for first in range(0, rows, BLOCK):
            text = "".join(f"{(first + i) / 1000:.3f}{tail}" for i, tail in enumerate(tails[: rows - first]))
            file.write(text.replace(".", decimal).replace("|", separator))


def peak_memory() -> float:
    """This process's peak resident memory in MB. `getrusage` would count its parent's too."""
    line = next(x for x in Path("/proc/self/status").read_text().splitlines() if x.startswith("VmHWM"))
    return int(line.split()[1]) / 1024


def attempt(path: Path, cap: int | None) -> tuple[float, float, str]:
    if cap:
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    memory, began = peak_memory(), time.process_time()
    try:
        outcome = f"{len(read_record(path)):,} samples"
    except DataError as error:
        outcome = str(error).partition(". ")[0]
    return time.process_time() - began, peak_memory() - memory, outcome


def measure(path: Path, cap: int | None = None) -> tuple[float, float, str]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(attempt, path, cap).result()


def huge_file(path: Path) -> None:
    with path.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)


def packed_mat(path: Path) -> None:
    """Twenty arrays of zeros, which unpack to 5 GiB."""
    count = 2**25
    head = struct.pack("<8I", 6, 8, 6, 0, 5, 8, count, 1) + struct.pack("<HH4sII", 1, 1, b"y", 9, 8 * count)
    packed = zlib.compress(struct.pack("<II", 14, len(head) + 8 * count) + head + bytes(8 * count), 1)
    variable = struct.pack("<II", 15, len(packed)) + packed
    path.write_bytes(b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + 20 * variable)


def packed_sheet(path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            for _ in range(limits.MAX_SHEET_BYTES // 2**20 + 1):
                sheet.write(b" " * 2**20)


def mat_of(variables: Callable[[], dict[str, object]]) -> Callable[[Path], None]:
    from scipy.io import savemat

    return lambda path: savemat(path, variables(), appendmat=False, do_compression=True)


def nested(depth: int) -> dict[str, object]:
    return {"inner": nested(depth - 1)} if depth else {"y": np.arange(9.0)}


def many_values(path: Path) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        file.create_dataset("y", (10**7, 30), "f4", chunks=True)


def long_parquet(path: Path) -> None:
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table({"y": np.zeros(limits.MAX_SAMPLES + 1, "u1")}), path)


def oversized() -> dict[str, Callable[[Path], object]]:
    return {
        "file size": huge_file,
        "unpacked size": packed_mat,
        "sheet size": packed_sheet,
        "nesting": mat_of(lambda: nested(limits.MAX_NESTING + 1)),
        "fields and cells": mat_of(lambda: {"c": np.zeros(limits.MAX_ENTRIES + 1).astype(object)}),
        "channels": lambda path: path.write_text("a," * 5000 + "\n" + ("1," * 5000 + "\n") * 2000),
        "samples, text": lambda path: path.write_text("u,y\n" + "1,2\n" * (limits.MAX_SAMPLES + 1)),
        "samples, MAT": mat_of(lambda: {"y": np.zeros(limits.MAX_SAMPLES + 1, "u1")}),
        "samples, Parquet": long_parquet,
        "samples, Octave": lambda path: path.write_text("# name: t\n# type: range\n# base\n0 1e12 1\n"),
        "nesting, Octave": lambda path: path.write_text(
            "# name: c\n# type: cell\n# rows: 1\n# columns: 1\n" * 99
        ),
        "values": many_values,
        "line length": lambda path: path.write_text("1," * 10**8),
        "header lines": lambda path: path.write_text("words\n" * 10**7),
    }


def save_tdms(path: Path, t: np.ndarray, u: np.ndarray, y: np.ndarray) -> None:
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(path) as writer:
        step = {"wf_increment": round(t[1] - t[0], 12)}
        writer.write_segment([ChannelObject("rig", "u", u, step), ChannelObject("rig", "y", y, step)])


def ways() -> dict[str, Callable[..., object]]:
    """Writers of (path, t, u, y), under the names of their files."""
    import pandas as pd
    from scipy.io import savemat

    def frame(name: str, t: object, u: np.ndarray, y: np.ndarray) -> "pd.DataFrame":
        return pd.DataFrame({name: t, "u": u, "y": y})

    def stamps(t: np.ndarray) -> object:
        return pd.Timestamp("2024-03-04 23:59") + pd.to_timedelta(np.round(1e3 * t), "ms")

    return {
        "plain.csv": lambda p, *x: frame("t", *x).to_csv(p),
        "ms, decimal commas, UTF-16.csv": lambda p, t, *x: frame("Zeit (ms)", 1e3 * t, *x).to_csv(
            p, sep=";", decimal=",", encoding="utf-16", index=False
        ),
        "timestamps.txt": lambda p, t, *x: frame("when", stamps(t), *x).to_csv(p, sep="\t", index=False),
        "rate in a comment.txt": lambda p, t, *x: np.savetxt(p, np.column_stack(x), header="fs = 20 Hz\nu y"),
        "nested.mat": lambda p, t, u, y: savemat(p, {"run": {"time": t, "signals": {"u": u, "y": y}}}),
        "arrays.npz": lambda p, t, u, y: np.savez(p, t=t, u=u, y=y),
        "waveforms.tdms": save_tdms,
        "workbook.xlsx": lambda p, *x: frame("t", *x).to_excel(p),
        "seven digits.csv": lambda p, *x: frame("t", *x).to_csv(p, float_format="%.7g"),
    }


def compare_detections(folder: Path) -> None:
    from scipy.interpolate import make_interp_spline

    from torchlpv import detect
    from torchlpv.simulation import simulate_example

    warnings.simplefilter("ignore", TorchLPVWarning)
    simulation = simulate_example()
    t = np.arange(len(simulation.data)) / simulation.data.fs
    tables = [np.array([t, record.u, record.y]) for record in simulation.data.records]
    clean = detect(simulation.data, na=1, nb=3)
    coefficients = clean.model.coefficients(simulation.trajectory).value

    def compare(name: str, write: Callable[..., object], saved: list[np.ndarray]) -> None:
        paths = [folder / f"{role} {name}" for role in ("baseline", "perturbed")]
        for path, table in zip(paths, saved, strict=True):
            write(path, *table)
        result = detect(Pair(*map(read_record, paths)), na=1, nb=3)
        found, wanted = result.structure, clean.structure
        same = (found.blocks, found.dropped) == (wanted.blocks, wanted.dropped)
        change = np.linalg.norm(result.model.coefficients(simulation.trajectory).value - coefficients, axis=0)
        size = np.linalg.norm(coefficients, axis=0)
        worst = np.max(change[size > 0] / size[size > 0])
        print(
            f"{name}: {'the same' if same else 'ANOTHER'} structure, coefficients within {worst:.1e}",
            flush=True,
        )

    for name, write in ways().items():
        compare(name, write, tables)
    plain, generator = ways()["plain.csv"], np.random.default_rng(0)
    uneven = []
    for table in tables:
        times = np.r_[0, np.cumsum(generator.uniform(0.2, 1.8, 3 * len(t)))]
        times *= t[-1] / times[-1]
        uneven.append(np.vstack([times, make_interp_spline(t, table[1:], k=7, axis=1)(times)]))
    compare("variable steps.csv", plain, uneven)
    compare("three samples late.csv", plain, [tables[0], np.vstack([t[:-3], tables[1][1:, 3:]])])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--rows", type=int, default=10**6, help="the shorter table; the other has ten times as many"
    )
    parser.add_argument(
        "--detect", action="store_true", help="compare detections from files saved in many ways"
    )
    options = parser.parse_args()
    rows = options.rows
    with tempfile.TemporaryDirectory() as folder:
        if options.detect:
            compare_detections(Path(folder))
            return
        path = Path(folder) / "file"
        for style, marks in STYLES.items():
            costs = []
            for count in (rows, 10 * rows):
                write_table(path, count, *marks)
                seconds, memory, outcome = measure(path)
                costs.append((seconds, memory))
                print(f"{style}: {outcome} in {seconds:.2f} s and {memory:.0f} MB", flush=True)
            ratios = np.divide(costs[1], costs[0])
            print(f"{style}: {ratios[0]:.1f} times the time, {ratios[1]:.1f} times the memory", flush=True)
        for limit, write in oversized().items():
            write(path)
            seconds, memory, outcome = measure(path, CAP)
            print(f"{limit}: {seconds:.2f} s and {memory:.0f} MB: {outcome}", flush=True)


if __name__ == "__main__":
    main()
