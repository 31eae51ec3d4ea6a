"""Feed damaged and odd files to every parser that torchlpv has of its own.

Those are delimited text, LVM, Yokogawa CSV, serial logs, Octave text, MAT v5 with MATLAB's objects, and
Modelica results. UFF and classic netCDF are fed too, since their libraries trust a file's claims.

A case passes if it gives a record or a TorchLPVError, in time and under a memory cap. It needs a Unix.

    python scripts/fuzz_readers.py --cases 20000
"""

import argparse
import io
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from sample_files import WRITERS, matlab, others
from scipy.io import savemat

from torchlpv import TorchLPVError, TorchLPVWarning, read_record
from torchlpv.data import read_channels
from torchlpv.data.reading.overview import overview
from torchlpv.data.reading.time.time_base import TimeSettings

SECONDS = 10
MEMORY = 2**30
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


def text_file(generator: random.Random) -> bytes:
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
    data = text.encode(generator.choice(["utf-8"] * 4 + ["utf-16", "utf-16-be", "cp1252"]), "replace")
    return damaged(data, 0, generator) if generator.random() < 0.2 else data


def lvm_file(generator: random.Random) -> bytes:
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
    """A sound file of one of the formats, garbled or damaged."""
    t = np.arange(generator.choice([6, 12, 30])) / 20
    kind = generator.choice([*TEXT_FORMATS, "MAT v4", "MAT v5", "netCDF", "objects"])
    if kind == "objects":
        timing = matlab.Object(
            "tsdata.timemetadata", {"Start_": 0.0, "Increment_": 0.05, "Length": 1.0 * len(t)}
        )
        series = matlab.Object("timeseries", {"TimeInfo": timing, "Data_": np.cos(t)})
        matlab.save(path, {"y": series, "T": matlab.table({"t": t, "u": np.sin(t)}, len(t), ("s", "V"))})
    else:
        WRITERS[kind](path, t, np.sin(t), np.cos(t))
    if kind in TEXT_FORMATS:
        return garbled(path.read_text(), generator)
    return damaged(path.read_bytes(), 28, generator)


def mat_file(generator: random.Random) -> bytes:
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


def attempt(path: Path, generator: random.Random) -> str:
    fs = generator.choice([None, None, 20.0])
    try:
        overview(read_channels(path), TimeSettings(fs), None, None)
        read_record(path, *generator.choice([("u", "y"), (1, 2), (None, -1)]), fs)
    except TorchLPVError as error:
        # The files are tiny, so this would mean that a claim was believed.
        if "Memory ran out" in str(error) or "still running" in str(error):
            raise RuntimeError(str(error)).with_traceback(error.__traceback__) from None
        return "refused"
    return "read"


def hang(*_: object) -> None:
    raise RuntimeError(f"still running after {SECONDS} s")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument(
        "--first", type=int, default=0, help="the first case; each has its number as its seed"
    )
    parser.add_argument("--keep", type=Path, default=Path("outputs/fuzz"), help="where failing files go")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    signal.signal(signal.SIGPROF, hang)
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", TorchLPVWarning)
    outcomes: Counter[str] = Counter()
    slowest = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case"
        for case in range(options.first, options.first + options.cases):
            generator = random.Random(case)
            makers = (text_file, text_file, mat_file, lvm_file, *[partial(sample_file, path=path)] * 4)
            path.write_bytes(makers[case % len(makers)](generator))
            began = time.process_time()
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            try:
                outcomes[attempt(path, generator)] += 1
            except Exception as error:
                outcomes["failed"] += 1
                options.keep.mkdir(parents=True, exist_ok=True)
                (options.keep / f"case_{case}").write_bytes(path.read_bytes())
                frame = [f for f in traceback.extract_tb(error.__traceback__) if "torchlpv" in f.filename][-1]
                print(
                    f"case {case}: {error!r:.120} at {Path(frame.filename).name}:{frame.lineno}", flush=True
                )
            signal.setitimer(signal.ITIMER_PROF, 0)
            slowest = max(slowest, time.process_time() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    counts = ", ".join(f"{outcomes[kind]:,} {kind}" for kind in ("read", "refused", "failed"))
    print(f"{options.cases:,} cases: {counts}. Slowest {slowest:.2f} s, peak memory {peak:.0f} MB.")
    return int(outcomes["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
