"""How often the default detector is exactly right, how honest its certainty is, and what its bands cover.

python scripts/accuracy.py paper plants lab records noisy clean unseen rigs flaws coupled --seed 10000
"""

import argparse
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
import torch
from accuracy_cases import STUDIES, Case, Problem
from joblib import Parallel, delayed

import torchlpv
from torchlpv import Result, Structure
from torchlpv.detection.result import Decision

# The first samples of a fresh record give the state, and are not scored.
STATE = 50


@dataclass(frozen=True)
class Outcome:
    """A run is `right` if it is `exact` and follows a fresh input, or names why the data cannot decide."""

    system: str
    label: str
    seed: int
    equation: str
    decidable: bool = True
    exact: bool = False
    right: bool = False
    error: float = np.nan  # of the free run on a fresh input, as a share of the output
    decisions: int = 0
    certain: int = 0
    certain_and_wrong: tuple[str, ...] = ()
    covered: float = np.nan
    warnings: tuple[str, ...] = ()
    false_delay: bool = False
    lost_samples: bool = False  # whether a good sample was set aside
    seconds: float = np.nan

    @property
    def silent(self) -> bool:
        """Wrong, with every decision certain and no warning."""
        wrong = not (self.exact if self.decidable else self.right)
        return wrong and 0 < self.certain == self.decisions and not self.warnings


def is_true(decision: Decision, truth: Structure) -> bool:
    name = decision.variables[0]
    if decision.question == "delayed":
        return name in truth.delays
    if decision.question == "present":
        return name in truth.linear or any(name in block for block in truth.blocks)
    return any(set(decision.variables) <= set(block) for block in truth.blocks)


def is_exact(result: Result, problem: Problem) -> bool:
    pairs = ((result.structures[output], truth) for output, truth in problem.truths.items())
    return result.model.variables.highest == problem.orders and all(
        found.matches(truth) and found.delays.keys() == truth.delays.keys() for found, truth in pairs
    )


def coverage(result: Result, problem: Problem) -> float:
    """The share of the true coefficients, along the true trajectory, that the 95 % bands hold."""
    variables = result.model.variables
    if problem.slopes is None or variables.highest != problem.orders:
        return np.nan
    zeros = np.zeros(len(problem.slopes))
    points = np.column_stack([problem.points.get(name, zeros) for name in variables.names])
    places = [variables.index(name) for name in problem.points]
    band = result.model.coefficients(points).band()
    low, high = (x.reshape(len(points), variables.outputs, -1)[..., places] for x in band)
    present = np.abs(problem.slopes).max(0) > 0
    return float(((low <= problem.slopes) & (problem.slopes <= high))[:, present].mean())


def fresh_error(result: Result, problem: Problem) -> float:
    """The worst output's RMS error over its standard deviation. A wrapped output may be whole turns off."""
    if (fresh := problem.fresh) is None:
        return np.nan
    y = fresh.y
    if problem.period:
        y = y + problem.period * np.round((result.trajectory[:, 0].mean() - y.mean()) / problem.period)
    run = result.model.run(replace(fresh, y=y), initial=y[:STATE])
    if run.diverged:
        return np.inf
    return float(np.max(np.sqrt(np.mean((run.y - y)[STATE:] ** 2, axis=0)) / y.std(axis=0)))


def judged(case: Case, seed: int, problem: Problem) -> Outcome:
    start, blank = time.process_time(), Outcome(case.system, case.label, seed, "", problem.cause is None)
    try:
        result = torchlpv.detect(problem.data, **problem.settings)
    except torchlpv.TorchLPVError as error:
        return replace(blank, equation=f"failed: {error}")
    seconds, certain = time.process_time() - start, [d for d in result.decisions if d.certain]
    exact, missed = is_exact(result, problem), fresh_error(result, problem)
    warned = tuple(check.name for check in result.diagnostics if check.warning)
    wrong = tuple(d.claim for d in certain if d.answer != is_true(d, problem.truths[d.output]))
    right = (
        problem.cause in warned and not wrong if problem.cause else exact and not missed > problem.tolerance
    )
    return replace(
        blank,
        equation=result.equation.replace("\n", "; ") + " (uncertain)" * (not result.certain),
        exact=exact,
        right=right,
        error=missed,
        decisions=len(result.decisions),
        certain=len(certain),
        certain_and_wrong=wrong,
        covered=coverage(result, problem),
        warnings=warned,
        false_delay=any(
            x.delays.keys() - problem.truths[y].delays.keys() for y, x in result.structures.items()
        ),
        lost_samples=problem.flawless and bool(result.excluded),
        seconds=seconds,
    )


def run(case: Case, seed: int) -> Outcome:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", torchlpv.TorchLPVWarning)
    return judged(case, seed, case.make(seed))


def line(o: Outcome) -> str:
    notes = [
        *(f"WRONG: {claim}" for claim in o.certain_and_wrong),
        *o.warnings,
        *["lost samples"] * o.lost_samples,
    ]
    run_error = "" if np.isnan(o.error) else f"free run {o.error:.2%}, "
    return (
        f"  {'ok  ' if o.right else 'miss'} {o.system}, {o.label}, seed {o.seed}: {o.equation} "
        f"[{run_error}{o.covered:.2f}, {o.seconds:.1f} s] {', '.join(notes)}"
    )


def summary(label: str, outcomes: list[Outcome]) -> str:
    def count(name: str, among: list[Outcome] = outcomes) -> int:
        return sum(bool(getattr(o, name)) for o in among)

    decidable, open_ = ([o for o in outcomes if o.decidable == wanted] for wanted in (True, False))
    errors, covered = (
        [x for o in decidable if not np.isnan(x := getattr(o, n))] for n in ("error", "covered")
    )
    parts = [f"exact {count('exact', decidable)}/{len(decidable)}"]
    if errors:
        parts.append(f"right {count('right', decidable)}, median free run {np.median(errors):.2%}")
    if open_:
        parts.append(f"cause named {count('right', open_)}/{len(open_)}")
    parts.append(
        f"certain {sum(o.certain for o in outcomes)}/{sum(o.decisions for o in outcomes)}, of which wrong "
        f"{sum(len(o.certain_and_wrong) for o in outcomes)}, silently wrong {count('silent')}"
    )
    if covered:
        parts.append(f"bands cover {np.mean(covered):.1%}")
    parts.append(
        f"warned {count('warnings', decidable)}, false delays {count('false_delay', decidable)}, "
        f"lost samples {count('lost_samples')}, median {np.nanmedian([o.seconds for o in outcomes]):.1f} s"
    )
    return f"{label:28} {', '.join(parts)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--seed", type=int, default=0, help="the first seed; every run takes the next")
    parser.add_argument("--repeats", type=int, help="runs of each case")
    names = sorted({case.system for make, _ in STUDIES.values() for case in make()})
    parser.add_argument("--systems", nargs="+", choices=names, default=names, metavar="NAME")
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--verbose", action="store_true", help="list every run, and not only the misses")
    arguments = parser.parse_args()
    for name in arguments.studies:
        make, repeats = STUDIES[name]
        cases = [case for _ in range(arguments.repeats or repeats) for case in make()]
        jobs = (
            delayed(run)(c, arguments.seed + i) for i, c in enumerate(cases) if c.system in arguments.systems
        )
        outcomes = []
        for o in Parallel(arguments.workers, return_as="generator")(jobs):
            outcomes.append(o)
            if arguments.verbose or not o.right:
                print(line(o), flush=True)
        for label in dict.fromkeys(o.label for o in outcomes):
            print(summary(f"  {label}", [o for o in outcomes if o.label == label]))
        print(summary(name, outcomes), flush=True)


if __name__ == "__main__":
    main()
