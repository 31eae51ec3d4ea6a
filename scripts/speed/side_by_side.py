"""The CPU time of the same detection in two checkouts."""

import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np

import torchlpv
from scripts.checkouts import HERE, workers_in


def compare(
    name: str, data: torchlpv.Record | torchlpv.Pair, nb: int, other: Path, rounds: int, **settings: Any
) -> None:
    """Print each checkout's median time on the same samples, and the median of the rounds' ratios.

    The `settings` go to this checkout's detection only.
    """
    calls = {"here": (HERE, {"nb": nb, **settings}), "there": (other, {"nb": nb})}
    seconds, equations = {side: [] for side in calls}, {}
    for turn in range(rounds):
        # Each goes first in turn, so that a drift in the machine's speed favours neither.
        for side in sorted(calls, reverse=turn % 2 == 1):
            spent, equations[side] = detection_in(*calls[side], data)
            seconds[side].append(spent)
    ratios = np.divide(seconds["here"], seconds["there"])
    print(f"{name}: here / there = {np.median(ratios):.2f}, from {ratios.min():.2f} to {ratios.max():.2f}")
    for side in calls:
        print(f"  {side:<5} {statistics.median(seconds[side]):6.2f} s: {equations[side]}", flush=True)


def detection_in(
    checkout: Path, settings: dict[str, Any], data: torchlpv.Record | torchlpv.Pair
) -> tuple[float, str]:
    """The CPU seconds and the equation of one detection, in a fresh process."""
    records = data.records if isinstance(data, torchlpv.Pair) else [data]
    # Only arrays are sent, because the classes of two checkouts may differ.
    signals = [(record.u, record.y) for record in records]
    with workers_in(checkout) as worker:
        return worker.submit(_timed_detection, signals, data.fs, settings).result()


def _timed_detection(signals: list[tuple], fs: float, settings: dict[str, Any]) -> tuple[float, str]:
    records = [torchlpv.Record(u, y, fs) for u, y in signals]
    data = torchlpv.Pair(*records) if len(records) > 1 else records[0]
    # The first call also imports and compiles.
    torchlpv.detect(data, **settings)
    start = time.process_time()
    result = torchlpv.detect(data, **settings)
    return time.process_time() - start, result.equation
