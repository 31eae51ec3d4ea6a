"""How often the default detector is exactly right, how honest its certainty is, and what its bands cover.

python scripts/accuracy.py paper plants lab records noisy clean unseen --seed 10000
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from joblib import Parallel, delayed
from unseen_plants import PLANTS

import torchlpv
from torchlpv.simulation import (
    FilteredNoise,
    Noise,
    Simulation,
    System,
    get_system,
    simulate_example,
    system_names,
)

PAPER = "van_der_pol"
OTHERS = tuple(name for name in system_names() if name != PAPER)
NODES = 50


@dataclass(frozen=True)
class Case:
    system: str
    kind: Any
    label: str
    noise: Noise | None = None
    changes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    case: Case
    seed: int
    equation: str
    exact: bool
    decisions: int = 0
    certain: int = 0
    certain_and_wrong: tuple[str, ...] = ()
    covered: float = np.nan
    warnings: tuple[str, ...] = ()
    seconds: float = np.nan


def paper() -> Iterator[Case]:
    yield Case(PAPER, "pair", "white", Noise(25.0))
    yield Case(PAPER, "pair", "coloured")


def system_of(name: str) -> System:
    return PLANTS.get(name) or get_system(name)


def plants(names: Iterable[str] = OTHERS) -> Iterator[Case]:
    for name in names:
        own = system_of(name).pair
        assert own is not None
        aperiodic = FilteredNoise(own.perturbation.rms, (0.0, own.top))  # type: ignore[union-attr]
        yield Case(name, "pair", "coloured")
        yield Case(name, "pair", "white, 700 samples", Noise(25.0), {"samples": 700})
        yield Case(
            name, "pair", "aperiodic, 1,730 samples", None, {"samples": 1730, "perturbation": aperiodic}
        )
        yield Case(name, "pair", "noisy input", Noise(25.0, input_snr=25.0))


def lab() -> Iterator[Case]:
    yield from (Case(name, "lab", "lab") for name in system_names())


def records() -> Iterator[Case]:
    yield from (Case(name, "record", "40 dB") for name in system_names())


def noisy() -> Iterator[Case]:
    for name in system_names():
        yield Case(name, "pair", "pair, 10 dB, white", Noise(10.0))
        yield Case(name, "pair", "pair, 15 dB, coloured", Noise(15.0, coloured=True))
        yield Case(name, "record", "record, 10 dB", Noise(10.0))


def clean() -> Iterator[Case]:
    for name in system_names():
        yield from (Case(name, kind, f"{kind}, no noise", Noise(None)) for kind in ("pair", "record"))


def unseen() -> Iterator[Case]:
    yield from plants(PLANTS)
    yield from (Case(name, "record", "record, 40 dB") for name in PLANTS)


# Each study, and how many seeds each of its cases gets.
STUDIES: dict[str, tuple[Callable[[], Iterator[Case]], int]] = {
    "paper": (paper, 10),
    "plants": (plants, 2),
    "lab": (lab, 2),
    "records": (records, 3),
    "noisy": (noisy, 2),
    "clean": (clean, 1),
    "unseen": (unseen, 2),
}


def is_true(decision: Any, truth: torchlpv.Structure) -> bool:
    if decision.question == "present":
        return decision.variables[0] not in truth.dropped
    return any(set(decision.variables) <= set(block) for block in truth.blocks)


def coverage(result: torchlpv.Result, simulation: Simulation) -> float:
    """The share of the true coefficients, along the true trajectory, that the 95 % bands hold."""
    points = simulation.trajectory[np.linspace(0, len(simulation.trajectory) - 1, NODES).astype(int)]
    low, high = result.model.coefficients(points).band()
    true, names = simulation.system.gradient(points), result.model.variables.names
    assert simulation.system.structure is not None
    present = [j for j, name in enumerate(names) if name not in simulation.system.structure.dropped]
    return float(((low <= true) & (true <= high))[:, present].mean())


def run(case: Case, seed: int) -> Outcome:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", torchlpv.TorchLPVWarning)
    simulation = simulate_example(
        system_of(case.system), case.kind, seed=seed, noise=case.noise, **case.changes
    )
    system, start = simulation.system, time.process_time()
    assert system.structure is not None
    try:
        result = torchlpv.detect(simulation.data, system.na, system.nb)
    except torchlpv.TorchLPVError as error:
        return Outcome(case, seed, f"failed: {error}", False)
    seconds, certain = time.process_time() - start, [d for d in result.decisions if d.certain]
    return Outcome(
        case,
        seed,
        result.equation + ("" if result.certain else " (uncertain)"),
        result.structure.matches(system.structure),
        len(result.decisions),
        len(certain),
        tuple(d.claim for d in certain if d.answer != is_true(d, system.structure)),
        coverage(result, simulation),
        tuple(check.name for check in result.diagnostics if check.warning),
        seconds,
    )


def summary(label: str, outcomes: list[Outcome]) -> str:
    certain, wrong = sum(o.certain for o in outcomes), sum(len(o.certain_and_wrong) for o in outcomes)
    return (
        f"{label:28} exact {sum(o.exact for o in outcomes)}/{len(outcomes)}, "
        f"certain {certain}/{sum(o.decisions for o in outcomes)}, of which wrong {wrong}, "
        f"bands cover {100 * np.nanmean([o.covered for o in outcomes]):.1f} %, "
        f"warned {sum(bool(o.warnings) for o in outcomes)}, "
        f"median {np.nanmedian([o.seconds for o in outcomes]):.1f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--seed", type=int, default=0, help="the first seed; every run takes the next")
    parser.add_argument("--repeats", type=int, help="runs of each case")
    names = (*system_names(), *PLANTS)
    parser.add_argument("--systems", nargs="+", choices=names, default=names)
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
            if arguments.verbose or not o.exact:
                notes = [*(f"WRONG: {claim}" for claim in o.certain_and_wrong), *o.warnings]
                print(
                    f"  {'ok  ' if o.exact else 'miss'} {o.case.system}, {o.case.label}, seed {o.seed}: "
                    f"{o.equation} [{o.covered:.2f}, {o.seconds:.1f} s] {', '.join(notes)}",
                    flush=True,
                )
        for label in dict.fromkeys(o.case.label for o in outcomes):
            print(summary(f"  {label}", [o for o in outcomes if o.case.label == label]))
        print(summary(name, outcomes), flush=True)


if __name__ == "__main__":
    main()
