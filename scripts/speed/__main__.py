"""Detection's speed and scaling, each as a ratio measured side by side in this run.

python -m scripts.speed [literal] [samples] [variables] [start] [command] [--data FOLDER]
python -m scripts.speed --against CHECKOUT [--rounds 3] [--data FOLDER]

The second form gives the CPU time of default detections in this checkout and in another, on one thread.
"""

import argparse
import json
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from scipy.signal import butter, lfilter, resample_poly, sosfilt

import torchlpv
from scripts.catalogue.measured import silverbox
from scripts.checkouts import HERE, checkout
from scripts.paper.literal import compare_order_selection, literal_eigendecomposition, paper_problem, timed
from scripts.speed.command import measure
from scripts.speed.side_by_side import compare
from torchlpv.simulation import example

PARTS = ("literal", "samples", "variables", "start", "command")
LENGTHS = {"record": (10_000, 100_000, 1_000_000), "pair": (10_000, 100_000)}
# nb and inputs, which make 4, 6, 8, 12 and 17 variables with y and dy.
CANDIDATES = ((1, 1), (1, 2), (2, 2), (4, 2), (4, 3))
OVERSAMPLING = 8


def against_literal(folder: Path | None) -> None:
    comparison = compare_order_selection()
    print(
        f"order selection: literal {comparison.literal_seconds:.1f} s, "
        f"reduced {comparison.reduced_seconds:.3f} s, "
        f"{comparison.ratio:.0f} times faster, coefficients within {comparison.difference:.1e}"
    )
    problem = paper_problem()
    baseline = timed(lambda: literal_eigendecomposition(problem))[1]
    pairs = [example(seed=seed) for seed in range(5)]
    seconds = [timed(lambda pair=pair: torchlpv.detect(pair, 1, 3))[1] for pair in pairs]
    print(
        f"building and eigendecomposing the literal matrix: {baseline:.1f} s\n"
        f"default detection: median {np.median(seconds):.2f} s of {np.round(seconds, 2)}, "
        f"{baseline / np.median(seconds):.1f} times faster"
    )
    if folder:
        record = silverbox(folder).fit
        result, spent = timed(lambda: torchlpv.detect(record))
        print(f"Silverbox: {spent:.1f} s, {spent / baseline:.2f} times the literal matrix: {result.equation}")


def against_checkout(other: Path, folder: Path | None, rounds: int) -> None:
    compare("the paper's pair", example(), 3, other, rounds)
    compare("a Duffing record of 4,096 samples", example("duffing", "record", samples=4096), 2, other, rounds)
    if folder:
        compare("Silverbox", silverbox(folder).fit, 2, other, rounds)


def hammerstein(samples: int, inputs: int, noise: float, perturbed: bool = False) -> torchlpv.Record:
    """d2y = -y - 0.6 dy + tanh(u1) + u2 + …, by filters, which are quick at any length."""
    generator, fs = np.random.default_rng(0), 8.0
    shaping = butter(12, 0.5, fs=fs, output="sos")
    large, small = sosfilt(shaping, generator.normal(size=(2, inputs, samples)))
    u = 3 * (large + 0.01 * small * perturbed)
    fine = resample_poly(u, OVERSAMPLING, 1, axis=1, window=("kaiser", 14))
    # The trapezoidal rule, on a fine grid.
    s = 2 * fs * OVERSAMPLING
    y = lfilter(
        [1, 2, 1],
        [s * s + 0.6 * s + 1, 2 - 2 * s * s, s * s - 0.6 * s + 1],
        np.tanh(fine[0]) + fine[1:].sum(0),
    )
    return torchlpv.Record(u.T, y[::OVERSAMPLING] + noise * y.std() * generator.normal(size=samples), fs)


def one_detection(kind: str, samples: int, nb: int, inputs: int) -> None:
    """In a process of its own, so that the peak memory is this detection's."""
    import resource  # which Windows lacks

    if kind == "pair":
        data = torchlpv.Pair(hammerstein(samples, inputs, 0.0), hammerstein(samples, inputs, 5e-4, True))
    else:
        data = hammerstein(samples, inputs, 0.01)
    result, seconds = timed(lambda: torchlpv.detect(data, 1, nb))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(json.dumps([seconds, megabytes, result.equation]))


def spawned(*case: object) -> tuple[float, float, str]:
    words = ["--one", json.dumps(case), "--threads", str(torch.get_num_threads())]
    command = [sys.executable, "-m", "scripts.speed", *words]
    return tuple(json.loads(subprocess.run(command, cwd=HERE, capture_output=True, check=True).stdout))


def by_samples() -> None:
    for kind, lengths in LENGTHS.items():
        before = None
        for samples in lengths:
            seconds, megabytes, equation = now = spawned(kind, samples, 2, 1)
            growth = f" ({seconds / before[0]:.1f} and {megabytes / before[1]:.1f} times)" if before else ""
            print(
                f"{kind}, {samples:>9,} samples: {seconds:.1f} s, {megabytes:.0f} MB{growth}: {equation}",
                flush=True,
            )
            before = now


def by_variables() -> None:
    first = None
    for nb, inputs in CANDIDATES:
        seconds, megabytes, equation = spawned("record", 4000, nb, inputs)
        first = first or seconds
        print(
            f"{2 + inputs * (nb + 1):>2} variables: {seconds:.1f} s ({seconds / first:.1f} times), "
            f"{megabytes:.0f} MB: {equation}",
            flush=True,
        )


def at_start() -> None:
    def quickest(*words: str) -> float:
        spans = []
        for _ in range(3):
            start = time.perf_counter()
            subprocess.run([sys.executable, *words], capture_output=True, check=False)
            spans.append(time.perf_counter() - start)
        return min(spans)

    loading = quickest("-c", "import torch")
    for word in ("--help", "modle.na=1"):
        seconds = quickest("-m", "torchlpv", word)
        print(f"torchlpv {word}: {seconds:.2f} s, {seconds / loading:.2f} of importing torch")


def of_command(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        record, path = example("duffing", "record"), Path(folder, "run.csv")
        table = np.column_stack([np.arange(len(record)) / record.fs, record.u, record.y])
        np.savetxt(path, table, delimiter=",", header="t,u,y", comments="")
        measure("the paper's pair", [], Path(folder, "pair"), rounds)
        measure("a record of 4,096 samples in a file", [f"data.path={path}"], Path(folder, "record"), rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--data", type=Path, help="the folder that holds silverbox/")
    parser.add_argument("--against", type=checkout, metavar="CHECKOUT", help="another checkout of torchlpv")
    parser.add_argument("--rounds", type=int, default=3, help="timings of each checkout, or of the command")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--one", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"There is no part {', '.join(unknown)}.")
    if arguments.against and (arguments.parts or arguments.threads != 1 or arguments.rounds < 1):
        parser.error("--against takes no parts, one thread, and at least one round.")
    torch.set_num_threads(arguments.threads)
    if arguments.one:
        one_detection(*json.loads(arguments.one))
        return
    print(f"{platform.machine()}, {arguments.threads} thread, torch {torch.__version__}")
    if arguments.against:
        against_checkout(arguments.against, arguments.data, arguments.rounds)
        return
    work = (
        lambda: against_literal(arguments.data),
        by_samples,
        by_variables,
        at_start,
        lambda: of_command(arguments.rounds),
    )
    for name, part in zip(PARTS, work, strict=True):
        if name in (arguments.parts or PARTS):
            part()


if __name__ == "__main__":
    main()
