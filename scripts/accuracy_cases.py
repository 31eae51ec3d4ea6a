"""The studies of `accuracy.py`: what each run is given, and the truth that it is judged by."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import coupled_systems
import numpy as np
from flaws import FLAWS, compatible, flawed, random_pair
from rigs import DEVELOPMENT, FRESH, KINDS, RIGS, RigTest, run_test
from unseen_plants import PLANTS

from torchlpv import Pair, Record, Structure
from torchlpv.simulation import FilteredNoise, Noise, System, get_system, simulate_example, system_names

PAPER = "van_der_pol"
OTHERS = tuple(name for name in system_names() if name != PAPER)
SYSTEMS = PLANTS | coupled_systems.DEVELOPMENT | coupled_systems.FRESH
# The bands are checked at this many points of the true trajectory.
NODES = 50
# A fresh run's seed lies this far from its case's, beyond every other case's.
FRESH_OFFSET = 1_000_000


@dataclass(frozen=True)
class Problem:
    """The detector gets the `data` and the `settings`, and nothing else.

    `slopes` (points, outputs, variables) are the true coefficients at `points`, which are by name. A run is
    right if its structure is exact and its free run on the `fresh` record is within `tolerance`.
    """

    data: Record | Pair
    settings: Mapping[str, Any]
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
    system: str
    label: str
    make: Callable[[int], Problem]  # from a seed


def system_of(name: str) -> System:
    return SYSTEMS.get(name) or get_system(name)


def example(
    name: str,
    kind: str,
    label: str,
    noise: Noise | None = None,
    tolerance: float | None = None,
    **changes: Any,
) -> Case:
    return Case(name, label, partial(_simulated, name, kind, noise, tolerance, changes))


def _simulated(
    name: str, kind: Any, noise: Noise | None, tolerance: float | None, changes: dict[str, Any], seed: int
) -> Problem:
    system = system_of(name)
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
    yield example(PAPER, "pair", "white", Noise(25.0))
    yield example(PAPER, "pair", "coloured")


def plants(names: Iterable[str] = OTHERS) -> Iterator[Case]:
    for name in names:
        own = system_of(name).pair
        assert own is not None
        aperiodic = FilteredNoise(own.perturbation.rms, (0.0, own.top))  # type: ignore[union-attr]
        yield example(name, "pair", "coloured")
        yield example(name, "pair", "white, 700 samples", Noise(25.0), samples=700)
        yield example(name, "pair", "aperiodic, 1,730 samples", samples=1730, perturbation=aperiodic)
        yield example(name, "pair", "noisy input", Noise(25.0, input_snr=25.0))


def lab() -> Iterator[Case]:
    yield from (example(name, "lab", "lab", tolerance=0.001) for name in system_names())


def records() -> Iterator[Case]:
    yield from (example(name, "record", "40 dB") for name in system_names())


def noisy() -> Iterator[Case]:
    for name in system_names():
        yield example(name, "pair", "pair, 10 dB, white", Noise(10.0))
        yield example(name, "pair", "pair, 15 dB, coloured", Noise(15.0, coloured=True))
        yield example(name, "record", "record, 10 dB", Noise(10.0))


def clean() -> Iterator[Case]:
    for name in system_names():
        yield from (example(name, kind, f"{kind}, no noise", Noise(None)) for kind in ("pair", "record"))


def unseen() -> Iterator[Case]:
    yield from plants(PLANTS)
    yield from (example(name, "record", "record, 40 dB") for name in PLANTS)


def coupled(names: Iterable[str]) -> Iterator[Case]:
    yield from (example(name, "record", "22 dB", Noise(22.0), tolerance=0.02) for name in names)


def rigs(names: Iterable[str]) -> Iterator[Case]:
    for name in names:
        for kind in KINDS:
            for late in (False, True):
                label = kind.replace("_", " ") + ", dead time" * late
                yield Case(name, label, partial(_rig_test, name, kind, late))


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


def flaws(names: Iterable[str]) -> Iterator[Case]:
    """Each flaw on every second rig that can have it, and five random pairs of flaws on each rig."""
    for number, name in enumerate(names):
        own = [x for i, x in enumerate(FLAWS) if (i + number) % 2 == 0 or x == "pretrigger"]
        for flaw in (flaw for flaw in own if compatible(RIGS[name], [flaw])):
            yield Case(name, flaw.replace("_", " "), partial(_flawed_test, name, (flaw,)))
        yield from [Case(name, "two flaws", partial(_flawed_test, name, ()))] * 5


def _flawed_test(name: str, kinds: tuple[str, ...], seed: int) -> Problem:
    case = flawed(RIGS[name], kinds or random_pair(RIGS[name], seed), seed=seed)
    test = replace(case.test, record=replace(case.test.record, name=" and ".join(case.flaws)))
    return _of_rig(test, case.structure, tolerance=0.01, flawless=False, cause=case.cause, period=case.period)


# Each study, and how many seeds each of its cases gets. The detector is tuned only on the last three.
STUDIES: dict[str, tuple[Callable[[], Iterator[Case]], int]] = {
    "paper": (paper, 10),
    "plants": (plants, 2),
    "lab": (lab, 2),
    "records": (records, 3),
    "noisy": (noisy, 2),
    "clean": (clean, 1),
    "unseen": (unseen, 2),
    "rigs": (partial(rigs, FRESH), 1),
    "flaws": (partial(flaws, FRESH), 1),
    "coupled": (partial(coupled, [*coupled_systems.FRESH, *coupled_systems.DEVELOPMENT]), 2),
    "development_rigs": (partial(rigs, DEVELOPMENT), 1),
    "development_flaws": (partial(flaws, DEVELOPMENT), 1),
    "development_coupled": (partial(coupled, coupled_systems.DEVELOPMENT), 1),
}
