"""How well formulas and ridge terms work. docs/formulas.md reports the figures.

python -m scripts.formulas PART [PART ...] [--development] [--seeds N] [--data FOLDER] [--against CHECKOUT]

plants    each formula's error beyond the data, its size, and how often its intervals cover the truth
paper     how often the paper's example gives back its own equation
random    how often a formula is worse than the curve, where the truth has no formula
measured  Silverbox and EMPS, from the measured rigs' folder
ridges    how often pairs of plants with a ridge term are exact at 20 dB
speed     the search's CPU time over that of a detection in another checkout
"""

import argparse
import inspect
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import sympy
import torch
from scipy.optimize import least_squares

import torchlpv
from scripts.catalogue.formulas import random_curve
from scripts.catalogue.groups import GROUPS
from scripts.checkouts import checkout
from scripts.speed.side_by_side import detection_in
from torchlpv.formulas import Formula
from torchlpv.simulation import Noise, Simulation, System, get_system, simulate_example

WIDER, BOX_POINTS = 1.5, 2000
MOST_ERROR, MOST_OPERATIONS = 0.02, 40
# A form is right if some values of its parameters, none of them zero, give the truth to this share.
EXACT = 1e-6
# A formula is worse than the curve if its error on a new record is this many times as large.
WORSE = 1.1
# The seeds that are reported start here. Those below are for development.
FRESH_SEED = 300
# Janot, Gautier and Brunot, 2019: kg, N s/m and N.
EMPS = {"mass": 95.11, "viscous friction": 203.5, "Coulomb friction": 20.39}


def detected(system: System, kind: str, seed: int) -> tuple[Simulation, torchlpv.Result]:
    simulation = simulate_example(system, kind, seed=seed)
    return simulation, torchlpv.detect(simulation.data, na=system.na, nb=system.nb)


def box(system: System, model: torchlpv.Model, wider: float) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Random points in the data's box, made `wider`, and the true f there."""
    lower, upper = model.lower.numpy(), model.upper.numpy()
    shares = np.random.default_rng(0).uniform(-wider, wider, (BOX_POINTS, len(lower)))
    points = dict(zip(model.variables.names, ((lower + upper + shares * (upper - lower)) / 2).T, strict=True))
    arguments = [points[name] for name in inspect.signature(system.function).parameters]
    return points, np.vectorize(system.function)(*arguments)


def miss(model: torchlpv.Model, points: dict[str, np.ndarray], truth: np.ndarray) -> float:
    """The RMS error as a share of the truth's standard deviation. Infinite where the model is undefined."""
    return float(np.nan_to_num(np.sqrt(np.mean((model(points) - truth) ** 2)) / truth.std(), nan=np.inf))


def covered(formula: Formula, system: System, model: torchlpv.Model) -> list[bool] | None:
    """Whether each parameter's 95 % interval holds its true value. None unless the form is right."""
    if formula.curves:
        return None
    (points, truth), estimates = box(system, model, 1.0), formula.parameters
    form = sympy.lambdify(sympy.symbols([*points, *estimates]), formula.form)
    start = np.array([float(each.value) for each in estimates.values()])
    if not np.isfinite(form(*points.values(), *start)).all():
        return None
    fit = least_squares(lambda x: form(*points.values(), *start * x) - truth, np.ones(len(start)), gtol=1e-14)
    if np.sqrt(np.mean(fit.fun**2)) > EXACT * truth.std() or np.abs(fit.x).min() < 1e-3:
        return None
    bands = (each.band() for each in estimates.values())
    return [bool(low <= value <= high) for value, (low, high) in zip(start * fit.x, bands, strict=True)]


def seeds(options: argparse.Namespace, usual: int) -> range:
    first = 0 if options.development else FRESH_SEED
    return range(first, first + (options.seeds or usual))


def named_plants(options: argparse.Namespace, group: str = "formulas") -> dict[str, System]:
    return GROUPS[group].development if options.development else GROUPS[group].reporting


def plants(options: argparse.Namespace) -> Iterator[str]:
    errors, good, covers = [], [], []
    for name, system in named_plants(options).items():
        for seed in seeds(options, 2):
            result = detected(system, "record", seed)[1]
            formula, (points, truth) = result.formula(), box(system, result.model, WIDER)
            errors.append([miss(model, points, truth) for model in (formula.model, result.model)])
            operations = sympy.count_ops(formula.expression)
            good.append(errors[-1][0] <= MOST_ERROR and operations <= MOST_OPERATIONS and not formula.curves)
            covers.append(covered(formula, system, result.model))
            verdict = "right" if covers[-1] else "close" if good[-1] else "MISS"
            yield f"  {name:<15}{seed:4} {verdict:<5} {errors[-1][0]:7.2%} {operations:3}  {formula}"
    formulas, curves = np.median(errors, axis=0)
    yield f"{sum(good)} of {len(good)} formulas are within {MOST_ERROR:.0%} in {MOST_OPERATIONS} operations"
    yield f"The median error is {formulas:.2%}, and that of the curves {curves:.2%}"
    yield coverage(covers)


def coverage(covers: list[list[bool] | None]) -> str:
    right = [each for each in covers if each]
    return (
        f"{len(right)} of {len(covers)} forms are right. Of their {sum(map(len, right))} intervals, "
        f"{sum(map(sum, right))} hold the truth, and all of a form's do in {sum(map(all, right))}"
    )


def paper(options: argparse.Namespace) -> Iterator[str]:
    system, covers = get_system("van_der_pol"), []
    for seed in seeds(options, 20):
        result = detected(system, "pair", seed)[1]
        covers.append(covered(result.formula(), system, result.model))
        yield f"  {seed:4} {'right' if covers[-1] else 'MISS':<5} {result.formula()}"
    yield coverage(covers)


def random(options: argparse.Namespace) -> Iterator[str]:
    """Both models run on a new record, and are compared with its output before the noise."""
    ratios = []
    for seed in seeds(options, 42):
        system = random_curve(seed)
        result = detected(system, "record", seed)[1]
        formula = result.formula()
        if formula.curves:
            yield f"  {seed:4} stays"
            continue
        noisy, clean = (
            simulate_example(system, "record", seed=seed + 1000, noise=noise).data
            for noise in (None, Noise(None))
        )
        runs = (model.run(clean, initial=clean.y[:50]).y for model in (formula.model, result.model))
        outputs = np.nan_to_num(list(runs), nan=np.inf)
        own, curve = np.sqrt(np.mean((outputs - noisy.y) ** 2, axis=1))
        exact = np.sqrt(np.mean((outputs - clean.y) ** 2, axis=1))
        ratios.append([own / curve, exact[0] / exact[1]])
        yield f"  {seed:4} {ratios[-1][0]:5.2f} and without noise {ratios[-1][1]:5.2f}  {formula}"
    worse = np.sum(np.reshape(ratios, (-1, 2)) > WORSE, axis=0)
    yield (
        f"Of {len(seeds(options, 42))} curves, {len(ratios)} get a formula. {worse[0]} run worse than it "
        f"on a new record, and {worse[1]} against its output without noise"
    )


def benchmarks(options: argparse.Namespace) -> Iterator[str]:
    for name in ("silverbox", "emps"):
        benchmark = GROUPS["measured"].plants[name](options.data)
        result = torchlpv.detect(benchmark.fit)
        formula = result.formula()
        yield f"{name}: {result.equation}\n  {formula}"
        yield from (f"  {curve} stays a curve: {reason}" for curve, reason in formula.curves.items())
        yield from (f"  {rival.text} is within {rival.margin:.1f} nats" for rival in formula.runners_up)
        own, curve = benchmark.errors(formula.model), benchmark.errors(result.model)
        for test in benchmark.tests:
            yield f"  {test}: {own[test][0]:.3g} {benchmark.unit}, and the curve {curve[test][0]:.3g}"
    # The line through the formula's odd part, over the upper half of the speeds.
    model = formula.model
    speeds = np.linspace(0.5, 1.0, 20) * float(model.upper[1])
    odd = (model(model.reference | {"dy": -speeds}) - model(model.reference | {"dy": speeds})) / 2
    mass = 1 / model.structure.linear["u"]
    for (name, published), value in zip(
        EMPS.items(), [mass, *np.polyfit(speeds, mass * odd, 1)], strict=True
    ):
        yield f"  {name}: {value:.4g}, {value / published - 1:+.1%} from the published {published}"


def ridges(options: argparse.Namespace) -> Iterator[str]:
    own = named_plants(options, "ridges")
    every = []
    for name, system in {"inseparable": get_system("inseparable"), **own}.items():
        for seed in seeds(options, 10):
            simulation = simulate_example(system, "pair", seed=seed, noise=Noise(20.0, coloured=True))
            result = torchlpv.detect(simulation.data, na=system.na, nb=system.nb)
            every.append(result.structure.matches(system.structures["y"]) and not result.structure.delays)
            if not every[-1]:
                yield f"  {name} {seed}: {result.equation}"
        yield f"{name}: {sum(every[-len(seeds(options, 10)) :])} of {len(seeds(options, 10))} are exact"
    yield f"{sum(every)} of {len(every)} are exact"


def speed(options: argparse.Namespace) -> Iterator[str]:
    """On every third plant whose curves have one variable. Both sides have loaded their code before."""
    ratios = []
    detected(get_system("duffing"), "record", 0)[1].formula()
    for name, system in list(named_plants(options).items())[::3]:
        simulation, result = detected(system, "record", seeds(options, 1)[0])
        if all(len(block) == 1 for block in result.structure.blocks):
            start = time.process_time()
            result.formula()
            own = time.process_time() - start
            theirs, _ = detection_in(options.against, {"na": system.na, "nb": system.nb}, simulation.data)
            ratios.append(own / theirs)
            yield f"  {name}: {own:.1f} s against {theirs:.1f} s"
    yield f"The median ratio is {np.median(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}"


PARTS = {x.__name__: x for x in (plants, paper, random, ridges, speed)} | {"measured": benchmarks}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--development", action="store_true", help="the plants and seeds that are for tuning")
    parser.add_argument("--seeds", type=int, help="how many for each plant")
    parser.add_argument("--data", type=Path, help="the benchmarks' folder")
    parser.add_argument("--against", type=checkout, help="the other checkout")
    options = parser.parse_args()
    for part, needed in (("measured", "data"), ("speed", "against")):
        if part in options.parts and getattr(options, needed) is None:
            parser.error(f"{part} needs --{needed}.")
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    for part in options.parts:
        for line in PARTS[part](options):
            print(line, flush=True)


if __name__ == "__main__":
    main()
