"""Learn from lengthscales that are far too short and far too long, in each mode, and print the docs' table.

The data is the paper's example at full size, and the noise is unknown. It exits with status 1 if a run does
not lower both its loss and the coefficients' true error.

    python -m scripts.paper.learning [--modes evidence laplace:qpth …] [--starts 0.2 100] [--seed 0]
"""

import argparse
import sys
import time
from collections.abc import Sequence

import torch

from torchlpv.estimators.learning import EvidencePlan, SelectorPlan, learn
from torchlpv.progress import Event
from torchlpv.simulation import Simulation, simulate_example

MODES = ("evidence", "laplace:cvxpylayers", "laplace:qpth", "held_out:qpth")
# In standard deviations. The evidence gives y, dy and u between 2 and 10, so both are ten times off or more.
STARTS = (0.2, 100.0)
COLUMNS = ("mode", "start", "loss", "coefficients' error", "support", "CPU s a step", "CPU s in all")


def trial(simulation: Simulation, mode: str, start: float, steps: int | None) -> tuple[list[str], bool]:
    """One row of the table, and whether the run lowered both."""
    loss, _, solver = mode.partition(":")
    settings = {"lengthscales": start} | ({"steps": steps} if steps else {})
    plan = EvidencePlan(**settings) if loss == "evidence" else SelectorPlan(loss=loss, **settings)
    began, ends = time.process_time(), []

    def progress(event: Event) -> None:
        if not event.scalars:
            ends.clear()
        ends.append(time.process_time())

    system = simulation.system
    solver = solver or "cvxpylayers"
    learned = learn(simulation.data, system.na, system.nb, plan, solver=solver, progress=progress)
    first, best = learned.errors(system.gradient(learned.points))
    row = [
        mode.replace(":", ", "),
        f"{start:g}",
        f"{learned.first.loss:,.0f} → {learned.best.loss:,.0f}",
        f"{100 * first:.1f} % → {100 * best:.1f} %",
        " ".join(learned.best.to_dict()["support"]),
        f"{(ends[-1] - ends[0]) / plan.steps:.2f}",
        f"{time.process_time() - began:.0f}",
    ]
    return row, learned.best.loss < learned.first.loss and best < first


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--modes", nargs="+", default=MODES, help="evidence, or LOSS:SOLVER")
    parser.add_argument("--starts", nargs="+", type=float, default=STARTS)
    parser.add_argument("--steps", type=int, help="by default the mode's own")
    parser.add_argument("--system", default="van_der_pol")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(words)
    torch.set_num_threads(1)
    simulation = simulate_example(options.system, seed=options.seed)
    print(f"| {' | '.join(COLUMNS)} |\n|{' --- |' * len(COLUMNS)}")
    status = 0
    for mode in options.modes:
        for start in options.starts:
            row, improved = trial(simulation, mode, start, options.steps)
            print(f"| {' | '.join(row)} |", flush=True)
            status |= not improved
    return status


if __name__ == "__main__":
    sys.exit(main())
