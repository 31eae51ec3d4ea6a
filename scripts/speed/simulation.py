"""Time Model.simulate against SciPy's solve_ivp calling the same model, at equal accuracy.

The model is detected from the paper's example, and runs on the large input plus a fresh 3 % multisine.
Each integrator gets the loosest tolerance that keeps its error below the target. solve_ivp is given the
input's exact formula, and simulate only its samples.

    python -m scripts.speed.simulation [--samples 1000] [--target 1e-5]
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from scipy.integrate import solve_ivp

import torchlpv
from scripts.internals import compiled_f
from torchlpv.model import Model
from torchlpv.simulation import example

TOLERANCES = 10 ** -np.arange(2, 11.1, 0.5)
METHODS = ("RK45", "DOP853", "LSODA")
REFERENCE_TOLERANCE = 1e-12
# Runs are repeated for at least this many seconds, and the fastest counts.
REPEAT_SECONDS = 1.0


class Case:
    """One model, one input and one starting state."""

    def __init__(self, model: Model, state: np.ndarray, samples: int) -> None:
        self.model, self.state, self.time = model, state, np.arange(samples) / model.fs
        random, tones = np.random.default_rng(1), 20
        rates = np.append(1.0, 2 * np.pi * 0.02 * np.arange(1, tones + 1))
        amplitudes = np.append(1.0, np.full(tones, 0.03 * np.sqrt(2 / tones)))
        phases = np.append(50 + np.pi / 4, random.uniform(0, 2 * np.pi, tones))
        self.rates = 1j * rates
        self.phasors = (
            amplitudes * np.exp(1j * phases) * self.rates ** np.arange(model.variables.nb + 1)[:, None]
        )
        self.u = (np.exp(np.outer(self.time, self.rates)) @ self.phasors[0]).imag

    def simulate(self, tolerance: float) -> np.ndarray:
        return self.model.run(self.u, state=self.state, tolerance=tolerance).y

    def scipy(self, f: Callable[[np.ndarray], float], method: str, tolerance: float) -> np.ndarray:
        def rate(now: float, state: np.ndarray) -> np.ndarray:
            point = np.append(state, (self.phasors @ np.exp(self.rates * now)).imag)
            return np.append(state[1:], f(point))

        span = self.time[[0, -1]]
        return solve_ivp(rate, span, self.state, method, self.time, rtol=tolerance, atol=tolerance).y[0]


def loosest(run: Callable[[float], np.ndarray], reference: np.ndarray, target: float) -> tuple[float, float]:
    """The first tolerance that meets the target, and its RMS error over the output's standard deviation."""
    for tolerance in TOLERANCES:
        y = run(tolerance)
        if len(y) == len(reference) and (error := rms(y - reference) / reference.std()) <= target:
            return tolerance, error
    raise SystemExit(f"No tolerance reaches an error of {target:g}. Give a larger --target.")


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def seconds(run: Callable[[], object]) -> float:
    """Processor time, which other work on the machine hardly changes."""
    times: list[float] = []
    while sum(times) < REPEAT_SECONDS:
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--target", type=float, default=1e-5, help="RMS error over the standard deviation")
    arguments = parser.parse_args()
    torch.set_num_threads(1)

    result = torchlpv.detect(example(), na=1, nb=3)
    model, compiled = result.model, compiled_f(result.model)
    case = Case(model, result.trajectory[0, :2], arguments.samples)
    reference = case.scipy(compiled, "DOP853", REFERENCE_TOLERANCE)
    tolerance, error = loosest(case.simulate, reference, arguments.target)
    ours = seconds(partial(case.simulate, tolerance))

    print(f"{model.equation}, {arguments.samples:,} samples\n")
    print("| integrator | error | time | ratio |\n| --- | --- | --- | --- |")
    print(f"| `simulate` | {error:.1e} | {1000 * ours:,.1f} ms | 1 |")
    for method in METHODS:
        # Both forms of f give the same numbers, so the quick one finds the tolerance.
        tolerance, _ = loosest(partial(case.scipy, compiled, method), reference, arguments.target)
        for name, f in (("the model", model), ("the compiled f", compiled)):
            run = partial(case.scipy, f, method, tolerance)
            error, theirs = rms(run() - reference) / reference.std(), seconds(run)
            row = f"{error:.1e} | {1000 * theirs:,.1f} ms | {theirs / ours:,.0f}"
            print(f"| `solve_ivp`, {method}, calling {name} | {row} |")


if __name__ == "__main__":
    main()
