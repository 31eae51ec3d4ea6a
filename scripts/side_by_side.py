"""The time of default detections in two checkouts, for benchmark_speed.py --against.

Run as a script it times one detection, with only the public names that every checkout has.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch

import torchlpv

HERE = Path(__file__).resolve().parents[1]
ONE_THREAD = dict.fromkeys((f"{name}_NUM_THREADS" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")), "1")


def compare(
    name: str, data: torchlpv.Record | torchlpv.Pair, nb: int, other: Path, rounds: int, **settings: str
) -> None:
    """Print each checkout's median time on the same samples, and the median of the rounds' ratios.

    The `settings` go to this checkout's detection only.
    """
    records = data.records if isinstance(data, torchlpv.Pair) else [data]
    checkouts = {"here": HERE, "there": other.resolve()}
    seconds, equations = {side: [] for side in checkouts}, {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.npz")
        np.savez(path, u=[x.u for x in records], y=[x.y for x in records], fs=data.fs, nb=nb)
        for turn in range(rounds):
            # Each goes first in turn, so that a drift in the machine's speed favours neither.
            for side in sorted(checkouts, reverse=turn % 2 == 1):
                spent, equations[side] = spawned(checkouts[side], path, settings if side == "here" else {})
                seconds[side].append(spent)
    ratios = np.divide(seconds["here"], seconds["there"])
    print(f"{name}: here / there = {np.median(ratios):.2f}, from {ratios.min():.2f} to {ratios.max():.2f}")
    for side in checkouts:
        print(f"  {side:<5} {statistics.median(seconds[side]):6.2f} s: {equations[side]}", flush=True)


def spawned(checkout: Path, data: Path, settings: dict[str, str]) -> tuple[float, str]:
    environment = {**os.environ, **ONE_THREAD, "PYTHONPATH": str(checkout)}
    done = subprocess.run(
        [sys.executable, __file__, data, json.dumps(settings)],
        env=environment,
        stdout=subprocess.PIPE,
        check=False,
    )
    if done.returncode:
        raise SystemExit(f"The detection failed in {checkout}.")
    seconds, equation, package = json.loads(done.stdout)
    if Path(package).resolve().parents[1] != checkout:
        raise SystemExit(f"Python loaded {package}, and not the torchlpv in {checkout}.")
    return seconds, equation


def _time_one(path: str, settings: dict[str, str]) -> None:
    torch.set_num_threads(1)
    stored = np.load(path)
    records = [
        torchlpv.Record(u, y, float(stored["fs"])) for u, y in zip(stored["u"], stored["y"], strict=True)
    ]
    data = torchlpv.Pair(*records) if len(records) > 1 else records[0]
    # The first call also imports and compiles.
    torchlpv.detect(data, nb=int(stored["nb"]), **settings)
    start = time.process_time()
    result = torchlpv.detect(data, nb=int(stored["nb"]), **settings)
    print(json.dumps([time.process_time() - start, result.equation, torchlpv.__file__]))


if __name__ == "__main__":
    _time_one(sys.argv[1], json.loads(sys.argv[2]))
