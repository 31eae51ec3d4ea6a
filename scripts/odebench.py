"""ODEBench: 63 autonomous systems, each fitted to one noisy trajectory and simulated from two states.

python -m scripts.odebench FOLDER [--ids odd|even|NUMBER ...] [--methods curves formulas pysindy]

FOLDER holds odebench/strogatz_extended.json. No method sees its equations. The odd ids are for development.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy.integrate import odeint

import torchlpv

# Each fitted sample is multiplied by 1 + NOISE ξ, and a simulation counts from this variance-weighted R².
NOISE, ENOUGH = 0.03, 0.9
METHODS = ("curves", "formulas", "pysindy")
# PySINDy's polynomial degrees and thresholds. The setting whose run fits the noisy trajectory best is taken.
DEGREES, THRESHOLDS, WINDOWS = (1, 2, 3, 4), (0.01, 0.05, 0.1, 0.3), (15, 41)

Simulator = Callable[[np.ndarray], np.ndarray]  # from a state to the trajectory (samples, states)


@dataclass(frozen=True)
class Task:
    number: int
    time: np.ndarray
    trajectories: list[np.ndarray]
    noisy: np.ndarray


def tasks(folder: Path, seed: int) -> Iterator[Task]:
    for system in json.loads((folder / "odebench" / "strogatz_extended.json").read_text(encoding="utf-8")):
        solutions, generator = system["solutions"][0], np.random.default_rng([seed, system["id"]])
        trajectories = [np.array(solution["y"]).T for solution in solutions]
        noisy = trajectories[0] * (1 + NOISE * generator.normal(size=trajectories[0].shape))
        yield Task(system["id"], np.array(solutions[0]["t"]), trajectories, noisy)


def r_squared(true: np.ndarray, simulated: np.ndarray) -> float:
    if simulated.shape != true.shape or not np.isfinite(simulated).all():
        return -np.inf
    return float(1 - np.square(simulated - true).sum() / np.square(true - true.mean(0)).sum())


def ours(task: Task, methods: Sequence[str]) -> Iterator[tuple[str, Simulator, str]]:
    fs, samples = 1 / np.diff(task.time).mean(), len(task.time)

    def simulator(model: torchlpv.Model) -> Simulator:
        return lambda state: model.run(None, fs, samples=samples, state=state).y.reshape(-1, len(state))

    result = torchlpv.detect(torchlpv.Record(None, task.noisy.squeeze(), fs), na=0)
    if "curves" in methods:
        yield "curves", simulator(result.model), result.equation
    if "formulas" in methods:
        formula = result.formula()
        yield "formulas", simulator(formula.model), "; ".join(map(str, formula.expressions.values()))


def pysindy(task: Task) -> Iterator[tuple[str, Simulator, str]]:
    import pysindy as ps

    def fitted(degree: int, threshold: float, window: int) -> Simulator:
        library = ps.PolynomialLibrary(degree)
        smoothed = ps.SmoothedFiniteDifference(smoother_kws={"window_length": window})
        weights = ps.SINDy(ps.STLSQ(threshold), library, smoothed).fit(task.noisy, task.time).coefficients()
        return lambda state: odeint(lambda x, _: weights @ (x**library.powers_).prod(1), state, task.time)

    grid = {(d, t, w): fitted(d, t, w) for d in DEGREES for t in THRESHOLDS for w in WINDOWS}
    best = max(grid, key=lambda setting: r_squared(task.noisy, grid[setting](task.trajectories[0][0])))
    yield "pysindy", grid[best], "degree {}, threshold {}, window {}".format(*best)


def scores(task: Task, methods: Sequence[str]) -> dict[str, list[float]]:
    """Each method's R² from the first state and from the second. A refusal counts as a miss."""
    found = {method: [-np.inf] * 2 for method in methods}
    for fits in [ours(task, methods)] * (set(methods) != {"pysindy"}) + [pysindy(task)] * (
        "pysindy" in methods
    ):
        start = time.process_time()
        try:
            for method, simulate, description in fits:
                found[method] = [r_squared(true, simulate(true[0])) for true in task.trajectories]
                marks = " ".join(f"{max(x, -9.99):5.2f}" for x in found[method])
                seconds, start = time.process_time() - start, time.process_time()
                equations = "; ".join(description.splitlines())
                print(f"{task.number:2} {method:8} {marks} {seconds:3.0f} s  {equations}")
        except torchlpv.TorchLPVError as error:
            print(f"{task.number:2} failed: {error}")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ids", nargs="+", default=["odd", "even"])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--seed", type=int, default=0, help="of the noise")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    found = {
        task.number: scores(task, arguments.methods)
        for task in tasks(arguments.folder, arguments.seed)
        if {str(task.number), ("even", "odd")[task.number % 2]} & set(arguments.ids)
    }
    for label, parities in (("all", (0, 1)), ("even", (0,))):
        own = [each for number, each in found.items() if number % 2 in parities]
        for method in arguments.methods if own else ():
            counts = (np.array([each[method] for each in own]) > ENOUGH).sum(0)
            print(f"{label} {len(own)} ids, {method}: {counts[0]} reconstructed, {counts[1]} generalise")


if __name__ == "__main__":
    main()
