"""The cases of each study: what each run is given, and the truth that it is judged by."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from scripts.catalogue.flaws import FLAWS, compatible, flawed, random_pair
from scripts.catalogue.groups import GROUPS, Use
from scripts.catalogue.rigs import KINDS, RIGS, RigTest, run_test
from scripts.catalogue.split import Split
from torchlpv import Pair, Record, Structure
from torchlpv.simulation import FilteredNoise, Noise, System, simulate_example

PAPER = "van_der_pol"
EXAMPLES = GROUPS["examples"].plants
# The bands are checked at this many points of the true trajectory.
NODES = 50
# A fresh run's seed lies this far from its case's, beyond every other case's.
FRESH_OFFSET = 1_000_000


@dataclass(frozen=True)
class Problem:
    """The method gets the `data`, and the `orders_given` if it takes orders. The rest is the truth.

    `slopes` (points, outputs, variables) are the true coefficients at `points`, which are by name. A run is
    right if its structure is exact and its free run on the `fresh` record is within `tolerance`.
    """

    data: Record | Pair
    orders_given: Mapping[str, Any]
    truths: Mapping[str, Structure]
    orders: tuple[int, ...]
    points: Mapping[str, np.ndarray] = field(default_factory=dict)
    slopes: np.ndarray | None = None
    fresh: Record | None = None
    tolerance: float = np.inf
    flawless: bool = True
    cause: str | None = None  # the warning that is the right answer, if the data cannot decide
    period: float | None = None  # of a wrapped output


@dataclass(frozen=True)
class Case:
    plant: str
    label: str
    use: Use
    make: Callable[[Any], Problem | Split]  # from a seed, or for a measured rig from the data's folder
    weight: int = 1  # how many runs it gets for each of the study's repeats


def example(
    group: str,
    name: str,
    kind: str,
    label: str,
    noise: Noise | None = None,
    tolerance: float | None = None,
    **changes: Any,
) -> Case:
    """A system's own experiment of that kind, with `changes` to its fields."""
    make = partial(_simulated, GROUPS[group].plants[name], kind, noise, tolerance, changes)
    return Case(name, label, GROUPS[group].use_of(name), make)


def _simulated(
    system: System,
    kind: Any,
    noise: Noise | None,
    tolerance: float | None,
    changes: dict[str, Any],
    seed: int,
) -> Problem:
    simulation = simulate_example(system, kind, seed=seed, noise=noise, **changes)
    points, variables = _spread(simulation.trajectory), system.variables
    assert system.structures is not None
    problem = Problem(
        simulation.data,
        {"na": list(variables.coupled) or system.na, "nb": system.nb},
        system.structures,
        variables.highest,
        dict(zip(variables.names, points.T, strict=True)),
        system.gradient(points).reshape(len(points), variables.outputs, -1),
    )
    if tolerance is None:
        return problem
    fresh = simulate_example(system, kind, seed=seed + FRESH_OFFSET, noise=Noise(None), **changes).data
    return replace(problem, fresh=fresh.perturbed if isinstance(fresh, Pair) else fresh, tolerance=tolerance)


def _spread(rows: np.ndarray) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, NODES).astype(int)]


def paper() -> Iterator[Case]:
    yield example("examples", PAPER, "pair", "white", Noise(25.0))
    yield example("examples", PAPER, "pair", "coloured")


def _pairs(group: str, name: str) -> Iterator[Case]:
    own = GROUPS[group].plants[name].pair
    aperiodic = FilteredNoise(own.perturbation.rms, (0.0, own.top))
    yield example(group, name, "pair", "coloured")
    yield example(group, name, "pair", "white, 700 samples", Noise(25.0), samples=700)
    yield example(group, name, "pair", "aperiodic, 1,730 samples", samples=1730, perturbation=aperiodic)
    yield example(group, name, "pair", "noisy input", Noise(25.0, input_snr=25.0))


def plants() -> Iterator[Case]:
    for name in EXAMPLES:
        if name != PAPER:
            yield from _pairs("examples", name)


def lab() -> Iterator[Case]:
    yield from (example("examples", name, "lab", "lab", tolerance=0.001) for name in EXAMPLES)


def records() -> Iterator[Case]:
    yield from (example("examples", name, "record", "40 dB") for name in EXAMPLES)


def noisy() -> Iterator[Case]:
    for name in EXAMPLES:
        yield example("examples", name, "pair", "pair, 10 dB, white", Noise(10.0))
        yield example("examples", name, "pair", "pair, 15 dB, coloured", Noise(15.0, coloured=True))
        yield example("examples", name, "record", "record, 10 dB", Noise(10.0))


def clean() -> Iterator[Case]:
    for name in EXAMPLES:
        for kind in ("pair", "record"):
            yield example("examples", name, kind, f"{kind}, no noise", Noise(None))


def unseen() -> Iterator[Case]:
    for name in GROUPS["unseen"].plants:
        yield from _pairs("unseen", name)
        yield example("unseen", name, "record", "record, 40 dB")


def joint() -> Iterator[Case]:
    for group, name in [*(("joint", name) for name in GROUPS["joint"].plants), ("examples", "inseparable")]:
        yield example(group, name, "pair", "white, 30 dB", Noise(30.0))
        yield example(group, name, "pair", "coloured, 25 dB")


def coupled() -> Iterator[Case]:
    for name in GROUPS["coupled"].plants:
        yield example("coupled", name, "record", "22 dB", Noise(22.0), tolerance=0.02)


def rigs() -> Iterator[Case]:
    for name in RIGS:
        for kind in KINDS:
            for late in (False, True):
                label = kind.replace("_", " ") + (", dead time" if late else "")
                yield Case(name, label, GROUPS["rigs"].use_of(name), partial(_rig_test, name, kind, late))


def _rig_test(name: str, kind: str, late: bool, seed: int) -> Problem:
    test = run_test(RIGS[name], kind, seed=seed, dead_time=late)
    return _of_rig(test, test.rig.structure, tolerance=0.015)


def _of_rig(test: RigTest, truth: Structure, **fields: Any) -> Problem:
    rig, u = test.rig, test.record.inputs
    delays = {
        name: late for name, late in zip(rig.variables[rig.order :], test.dead_times, strict=False) if late
    }
    truths = {"y": replace(truth, delays=delays)}
    problem = Problem(test.record, {"na": "auto"}, truths, (rig.order - 1,), fresh=test.fresh, **fields)
    if not u.size or problem.cause or problem.period:
        return problem
    # The fresh steps stay within the range of the test, whose own inputs may be flawed.
    points = _spread(np.column_stack([rig.respond(test.fresh.inputs), test.fresh.inputs]))
    steps = 1e-5 * np.diag(points.std(0))
    slopes = [[(rig.function(*p + h) - rig.function(*p - h)) / (2 * h.sum()) for h in steps] for p in points]
    return replace(
        problem, points=dict(zip(rig.variables, points.T, strict=True)), slopes=np.array(slopes)[:, None]
    )


def flaws() -> Iterator[Case]:
    """Each flaw on every second rig that can have it, and random pairs of flaws on each rig."""
    for number, name in enumerate(RIGS):
        use = GROUPS["rigs"].use_of(name)
        own = [x for i, x in enumerate(FLAWS) if (i + number) % 2 == 0 or x == "pretrigger"]
        for flaw in (flaw for flaw in own if compatible(RIGS[name], [flaw])):
            yield Case(name, flaw.replace("_", " "), use, partial(_flawed_test, name, (flaw,)))
        yield Case(name, "two flaws", use, partial(_flawed_test, name, ()), weight=2)


def _flawed_test(name: str, kinds: tuple[str, ...], seed: int) -> Problem:
    case = flawed(RIGS[name], kinds or random_pair(RIGS[name], seed), seed=seed)
    test = replace(case.test, record=replace(case.test.record, name=" and ".join(case.flaws)))
    return _of_rig(test, case.structure, tolerance=0.01, flawless=False, cause=case.cause, period=case.period)


def splits(group: str) -> Iterator[Case]:
    """The rigs of a group that has no true equations."""
    for name, make in GROUPS[group].plants.items():
        yield Case(name, "", GROUPS[group].use_of(name), make)
