"""Feed damaged and odd files to every parser that torchlpv has of its own.

Text formats are garbled, and binary ones have their bytes damaged. Where a library decodes the container, as
for HDF5, xlsx, Parquet and Feather, that stays sound, and its attributes, cells or metadata are odd.

A case passes if it gives a record or a TorchLPVError, in time and under a memory cap. It needs a Unix.

    python -m scripts.fuzz_readers --cases 20000
"""

import argparse
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from scripts.sample_files.damage import MAKERS
from torchlpv import TorchLPVError, TorchLPVWarning, read_record
from torchlpv.data import read_channels
from torchlpv.data.reading.overview import overview
from torchlpv.data.reading.time.time_base import TimeSettings

SECONDS = 10
MEMORY = 2**30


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
            path.write_bytes(MAKERS[case % len(MAKERS)](generator, path))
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
