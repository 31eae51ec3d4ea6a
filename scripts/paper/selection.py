"""The selectors as the judge of a structure, and as the default search's advisers.

    python -m scripts.paper.selection paper plants records layers ingredients proposals --seed 10000
    python -m scripts.paper.selection speed --against CHECKOUT

paper        estimator=selectors on the paper's example, with white and coloured noise in turn
plants       the same on pairs of the other example plants at 25 dB
records      the same on single records: of each example plant, and of coupled systems
layers       the paper's example, with the lengthscales learned through each layer
ingredients  the paper's example, with one ingredient taken away at a time
proposals    the default detector with and without the selectors' answer as a rival, on joint effects
speed        estimator=selectors against the default detector of another checkout
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import numpy as np
import torch

import torchlpv
from scripts.accuracy import cases as studies
from scripts.accuracy.cases import Case, Problem
from scripts.accuracy.scoring import is_exact, is_true
from scripts.checkouts import checkout
from scripts.internals import selected_support, selectors_as_advisers
from scripts.speed.side_by_side import compare
from torchlpv.detection.published import LENGTHSCALE, LENGTHSCALES
from torchlpv.equations import Equation, build_equation
from torchlpv.simulation import example


@dataclass(frozen=True)
class Run:
    exact: bool
    seconds: float
    certain: int = 0
    certain_and_wrong: int = 0
    b2: float = 0.0


def problems(cases: Sequence[Case], runs: int, seed: int) -> Iterator[tuple[str, Problem]]:
    """The cases in turn, each run with the next seed."""
    for number, case in enumerate(islice(cycle(cases), runs), start=seed):
        yield f"{case.plant}, {case.label}, seed {number}", case.make(number)


def detected(name: str, problem: Problem, **settings: Any) -> Run:
    start = time.process_time()
    try:
        result = torchlpv.detect(problem.data, **problem.orders_given, **settings)
    except torchlpv.TorchLPVError as error:
        print(f"  miss {name}: {error}", flush=True)
        return Run(False, time.process_time() - start)
    seconds, certain = time.process_time() - start, [d for d in result.decisions if d.certain]
    wrong = sum(d.answer != is_true(d, problem.truths[d.output]) for d in certain)
    if not (exact := is_exact(result, problem)):
        print(f"  miss {name}: {result.equation}{' (uncertain)' * (not result.certain)}", flush=True)
    names, slopes = result.model.variables.names, result.model.coefficients(result.trajectory).value
    b2 = float(np.abs(slopes[:, names.index("d2u")]).max()) if "d2u" in names else 0.0
    return Run(exact, seconds, len(certain), wrong, b2)


def report(label: str, runs: Sequence[Run], b2: bool = False) -> None:
    peaks = np.array([run.b2 for run in runs])
    print(
        f"{label}: exact in {sum(run.exact for run in runs)} of {len(runs)}, "
        + f"peak of b₂ {peaks.mean():.4f} ± {peaks.std():.4f}, " * b2
        + f"{sum(run.certain_and_wrong for run in runs)} of {sum(run.certain for run in runs)} certain "
        f"decisions wrong, median {np.median([run.seconds for run in runs]):.1f} s",
        flush=True,
    )


def paper(runs: int | None, seed: int) -> None:
    chosen = problems(list(studies.paper()), runs or 50, seed)
    report("paper", [detected(*each, estimator="selectors") for each in chosen], b2=True)


def plants(runs: int | None, seed: int) -> None:
    cases = list(studies.plants())
    chosen = problems(cases, runs or len(cases), seed)
    report("plants", [detected(*each, estimator="selectors") for each in chosen])


def records(runs: int | None, seed: int) -> None:
    coupled = (case for case in studies.coupled() if case.use == "reporting")
    kinds = {"records": studies.records(), "coupled": coupled}
    for label, own in kinds.items():
        cases = list(own)
        chosen = problems(cases, runs or len(cases), seed)
        report(label, [detected(*each, estimator="selectors") for each in chosen])


def layers(runs: int | None, seed: int) -> None:
    for solver in ("cvxpylayers", "qpth"):
        chosen = problems(list(studies.paper()), runs or 10, seed)
        settings = {"estimator": "selectors", "learn": "selector", "solver": solver}
        report(solver, [detected(*each, **settings) for each in chosen], b2=True)


def published_lengthscales(equation: Equation) -> dict[str, float]:
    pairs = zip(equation.variables.names, equation.scale.tolist(), strict=True)
    return {name: LENGTHSCALES.get(name, LENGTHSCALE) / deviation for name, deviation in pairs}


INGREDIENTS: dict[str, Callable[[Equation], dict[str, Any]]] = {
    "everything": lambda equation: {},
    "no reweighting": lambda equation: {"reweightings": 0},
    "the paper's scales for the groups": lambda equation: {"normalise": "range"},
    "only the diagonal of W": lambda equation: {"diagonal": True},
    "the paper's lengthscales": lambda equation: {"lengthscales": published_lengthscales(equation)},
}


def ingredients(runs: int | None, seed: int) -> None:
    chosen = [problem for _, problem in problems(list(studies.paper()), runs or 10, seed)]
    print("| selectors with | exact order | exact structure |\n| --- | --- | --- |")
    for label, recipe in INGREDIENTS.items():
        orders = structures = 0
        for problem in chosen:
            equation, truth = (
                build_equation(problem.data, **problem.orders_given).standardised(),
                problem.truths["y"],
            )
            support, names = selected_support(equation, **recipe(equation)), equation.variables.names
            order = {names[j] for j in support.kept} == set(names) - set(truth.dropped)
            blocks = tuple(tuple(names[j] for j in block) for block in support.blocks)
            orders, structures = orders + order, structures + (order and blocks == truth.blocks)
        print(f"| {label} | {orders} of {len(chosen)} | {structures} of {len(chosen)} |", flush=True)


def proposals(runs: int | None, seed: int) -> None:
    cases, found = list(studies.joint()), {"with": [], "without": []}
    for name, problem in problems(cases, runs or 2 * len(cases), seed):
        found["without"].append(detected(f"without, {name}", problem))
        with selectors_as_advisers():
            found["with"].append(detected(f"with, {name}", problem))
    for label, own in found.items():
        report(f"the default {label} the selectors", own)


STUDIES = {study.__name__: study for study in (paper, plants, records, layers, ingredients, proposals)}


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", choices=[*STUDIES, "speed"])
    parser.add_argument("--seed", type=int, default=0, help="the first seed; every run takes the next")
    parser.add_argument("--runs", type=int, help="by default the study's own number")
    parser.add_argument("--against", type=checkout, metavar="CHECKOUT", help="for speed")
    given = parser.parse_args(words)
    if "speed" in given.studies and not given.against:
        parser.error("speed needs --against.")
    if given.seed < 0 or (given.runs is not None and given.runs < 1):
        parser.error("Give a seed of 0 or more, and at least one run.")
    torch.set_num_threads(1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", torchlpv.TorchLPVWarning)
        for name in given.studies:
            if name == "speed":
                for seed in range(given.seed, given.seed + (given.runs or 3)):
                    compare(
                        f"the paper's pair, seed {seed}",
                        example(seed=seed),
                        3,
                        given.against,
                        1,
                        estimator="selectors",
                    )
            else:
                STUDIES[name](given.runs, given.seed)


if __name__ == "__main__":
    main()
