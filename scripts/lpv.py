"""LPV models: the dependencies that `scheduling=` finds, what the bands cover, and how exact `to_lpv` is.

python -m scripts.lpv scheduled [--settings] [--estimator selectors] [--use development] [--seeds 2]
python -m scripts.lpv examples [--formulas] [--seeds 2]
"""

import argparse
import warnings
from collections import defaultdict
from itertools import product

import numpy as np
from scipy.optimize import brentq, linear_sum_assignment

import torchlpv
from scripts.catalogue.groups import GROUPS, USES
from torchlpv import Model
from torchlpv.simulation import Noise, System, simulate_example

SNR = 25.0
# Bands are tried with each scheduling signal at these values, and an example's inputs at these quantiles.
SETTINGS, QUANTILES = (-0.6, -0.3, 0.0, 0.3, 0.6), (0.1, 0.3, 0.5, 0.7, 0.9)
POINTS = 2000


def dependencies_of(model: Model, scheduling: list[str]) -> dict[str, set[str]]:
    """What each coefficient of the model's own f depends on, from its Hessian at random points."""
    names, found = model.variables.names, defaultdict(set)
    hessian = np.abs(model.hessian(random_points(model, 50)).value).max(0)
    for i, j in np.argwhere(hessian > 0):
        if names[i] not in scheduling:
            found[names[i]].add(names[j])
    return dict(found)


def random_points(model: Model, count: int = POINTS) -> np.ndarray:
    lower, upper = model.lower.numpy(), model.upper.numpy()
    return np.random.default_rng(0).uniform(lower, upper, (count, len(lower)))


def covered(model: Model, system: System, inputs: dict[str, float]) -> tuple[bool, list[bool]] | None:
    """Whether the 95 % bands hold the true gain from the first input, and each true pole, under these inputs.

    A pole counts only if both its parts lie in their bands. There is no answer beyond the data's range of y.
    """
    names = system.variables.names
    point = np.array([inputs.get(name, 0.0) for name in names])

    def f(y: float) -> float:
        return system.value(np.array([[y, *point[1:]]]))[0]

    low, high = model.lower[0].item(), model.upper[0].item()
    if f(low) * f(high) > 0:
        return None
    point[0] = brentq(f, low, high)
    slopes, order = system.gradient(np.array([point, np.ones(len(names))]))[0], system.variables.states
    poles, gain = np.roots([1, *-slopes[:order][::-1]]), -slopes[order] / slopes[0]
    bands = model.linearize(inputs).bands
    poles = poles[linear_sum_assignment(np.abs(bands.poles.value[:, None] - poles))[1]]
    (lowest, highest), (below, above) = (np.ravel(x)[0] for x in bands.gain.band()), bands.poles.band()
    inside = [(part(below) <= part(poles)) & (part(poles) <= part(above)) for part in (np.real, np.imag)]
    return bool(lowest <= gain <= highest), list(inside[0] & inside[1])


def lpv_errors(model: Model) -> tuple[float, float]:
    """At random points of the data's box: the form's error in f, and its distance from the vertices' mix.

    The first is a share of f's standard deviation there, and the second of the largest entry.
    """
    lpv, points = model.to_lpv(), random_points(model)
    (a, b, _, _), (x, u) = lpv.matrices(points), lpv.deviations(points)
    rates = np.einsum("tij,tj->ti", a, x) + np.einsum("tij,tj->ti", b, u)
    # The states are linear in the variables, so their true rates follow from the variables' rates.
    order, moving, f = len(model.states), np.roll(points, -1, axis=1), model(points)
    moving[:, order - 1] = f
    true = lpv.deviations(moving)[0] - lpv.deviations(0 * moving)[0]
    mixed = np.einsum("tv,vij->tij", lpv.weights(points), [np.hstack([v.A, v.B]) for v in lpv.vertices])
    frozen = np.concatenate([a, b], axis=2)
    return np.abs(rates - true).max() / f.std(), np.abs(mixed - frozen).max() / np.abs(frozen).max()


def coverage(outcomes: list) -> str:
    tried = [each for each in outcomes if each is not None]
    gains, poles = [gain for gain, _ in tried], [pole for _, each in tried for pole in each]
    return f"bands hold {sum(gains)} of {len(gains)} gains and {sum(poles)} of {len(poles)} poles"


def scheduled(options: argparse.Namespace) -> None:
    exact, outcomes = [], []
    for name, plant in getattr(GROUPS["scheduled"], options.use).items():
        own, bands = [], []
        for seed in range(options.seed, options.seed + options.seeds):
            data = plant.runs(seed, SNR) if options.settings else plant.record(seed, SNR)
            model = torchlpv.detect(
                data, na=plant.order - 1, scheduling=plant.scheduling, estimator=options.estimator
            ).model
            found = dependencies_of(model, plant.scheduling)
            kept = set(model.variables.names) - set(model.structure.dropped) - set(plant.scheduling)
            own.append(
                found == plant.dependencies and kept == set(plant.system.arguments) - set(plant.scheduling)
            )
            if not own[-1]:
                print(f"  seed {seed} gave {model.equation}, where {found}")
            for setting in product(SETTINGS[:: len(plant.scheduling)], repeat=len(plant.scheduling)):
                inputs = {"u1": 0.0, **dict(zip(plant.scheduling, setting, strict=True))}
                bands.append(covered(model, plant.system, inputs))
        print(
            f"{name}: exact in {sum(own)} of {len(own)}; {coverage(bands)}; {model.to_lpv().scheduling}",
            flush=True,
        )
        exact, outcomes = exact + own, outcomes + bands
    print(f"In all: exact in {sum(exact)} of {len(exact)}; {coverage(outcomes)}")


def examples(options: argparse.Namespace) -> None:
    outcomes, errors = [], []
    for name, system in GROUPS["examples"].plants.items():
        bands, schedules = [], set()
        for seed in range(options.seed, options.seed + options.seeds):
            record = simulate_example(system, "record", seed=seed, noise=Noise(SNR)).data
            result = torchlpv.detect(record, na=system.na, nb=system.nb)
            model = result.formula().model if options.formulas else result.model
            errors.append(lpv_errors(model))
            schedules.add(
                f"{', '.join(model.to_lpv().scheduling) or 'nothing'} ({len(model.to_lpv().vertices)})"
            )
            for values in np.quantile(record.inputs, QUANTILES, axis=0):
                inputs = dict(zip(system.variables.signals[1:], values, strict=True))
                bands.append(covered(model, system, inputs))
        print(f"{name}: scheduled by {' or '.join(sorted(schedules))}; {coverage(bands)}", flush=True)
        outcomes += bands
    in_f, from_hull = np.max(errors, axis=0)
    print(
        f"In all: {coverage(outcomes)}. The forms miss f by {in_f:.1g}, and their hulls by {from_hull:.1g}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["scheduled", "examples"])
    parser.add_argument("--settings", action="store_true", help="a constant setting in each of several runs")
    parser.add_argument(
        "--formulas", action="store_true", help="the formulas' models, in place of the curves'"
    )
    parser.add_argument("--estimator", choices=["default", "selectors"], default="default")
    parser.add_argument("--use", choices=USES, default="reporting")
    parser.add_argument("--seed", type=int, default=10_000, help="the first seed")
    parser.add_argument("--seeds", type=int, default=2, help="how many")
    options = parser.parse_args()
    warnings.simplefilter("ignore", torchlpv.TorchLPVWarning)
    {"scheduled": scheduled, "examples": examples}[options.study](options)


if __name__ == "__main__":
    main()
