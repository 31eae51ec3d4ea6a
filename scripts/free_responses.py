"""Coupled systems without an input: Lorenz by noise, Lorenz-96 by its size, and a double pendulum.

python -m scripts.free_responses [lorenz] [lorenz96] [pendulum] [--seed 10000] [--threads 1]
"""

import argparse
import time
import warnings

import numpy as np
import torch

import torchlpv
from scripts.catalogue.free import DOUBLE_PENDULUM, LORENZ, lorenz96
from torchlpv import Result
from torchlpv.simulation import Noise, System, simulate_example

# The noise's deviation, as a share of each output's.
NOISES, REPEATS = (0.05, 0.1, 0.2, 0.3, 0.5), 3
STATES = (4, 7, 10)
# The pendulum is fitted to swings from the first angles, and tested on swings from the second.
RELEASES = ((1.5, 0.9), (1.3, 1.2)), ((1.7, 0.0), (1.5, -0.3))
# Each test run takes its state from this many samples, and is scored on the next half second.
LEAD, HALF_SECOND = 10, 25


def is_exact(result: Result, system: System) -> bool:
    assert system.structures is not None
    return all(result.structures[name].matches(truth) for name, truth in system.structures.items())


def lorenz(seed: int) -> None:
    for share in NOISES:
        noise = Noise(-20 * np.log10(share))
        records = (
            simulate_example(LORENZ, "record", seed=seed + i, noise=noise).data for i in range(REPEATS)
        )
        exact = sum(is_exact(torchlpv.detect(record, na=0), LORENZ) for record in records)
        print(f"Lorenz at {share:.0%} noise: exact in {exact} of {REPEATS}", flush=True)


def lorenz96_growth(seed: int) -> None:
    first = None
    for states in STATES:
        system = lorenz96(states)
        record = simulate_example(system, "record", seed=seed, noise=Noise(40.0)).data
        cpu, wall = time.process_time(), time.perf_counter()
        result = torchlpv.detect(record, na=0)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        first = first or cpu
        print(
            f"Lorenz-96 with {states} states: {'exact' if is_exact(result, system) else 'not exact'}, "
            f"{wall:.0f} s, {cpu:.0f} s of CPU, {cpu / first:.1f} times the first, "
            f"where the square of the outputs is {(states / STATES[0]) ** 2:.1f} times",
            flush=True,
        )


def pendulum(seed: int) -> None:
    for releases in RELEASES:
        fit, test = (
            simulate_example(
                DOUBLE_PENDULUM, "record", seed=seed + i, noise=Noise(50.0), initial=[a, 0, b, 0]
            ).data
            for i, (a, b) in enumerate(releases)
        )
        model, length = torchlpv.detect(fit, na=1).model, LEAD + HALF_SECOND
        parts = (test.y[start : start + length] for start in range(0, len(test) // 2, 2 * HALF_SECOND))
        misses = [(model.run(None, test.fs, y[:LEAD], samples=length).y - y)[LEAD:] for y in parts]
        shares = np.sqrt(np.mean(np.square(misses), (0, 1))) / test.y[: len(test) // 2].std(0)
        print(
            f"Pendulum from {releases[0]} rad: half a second misses {shares[0]:.1%} and {shares[1]:.1%}",
            flush=True,
        )


STUDIES = {"lorenz": lorenz, "lorenz96": lorenz96_growth, "pendulum": pendulum}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(STUDIES):
        parser.error(f"There is no study {', '.join(unknown)}.")
    torch.set_num_threads(arguments.threads)
    warnings.simplefilter("ignore", torchlpv.TorchLPVWarning)
    for name in arguments.names or STUDIES:
        STUDIES[name](arguments.seed)


if __name__ == "__main__":
    main()
