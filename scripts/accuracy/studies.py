"""The studies by name, and the runs that each consists of."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from scripts.accuracy import cases
from scripts.accuracy.cases import Case
from scripts.accuracy.outcomes import Run
from scripts.catalogue.groups import USES, Use

MEASURED = "measured"
# The benchmark's first seed. Develop on seeds far below it.
FIRST_SEED = 40_000
# Each case's seeds start within this distance of the first seed, so that cases do not share their noise.
SEED_SPREAD = 10_000


@dataclass(frozen=True)
class Study:
    cases: Callable[[], Iterator[Case]]
    repeats: int = 1
    uses: tuple[Use, ...] = USES  # of the plants that are run unless others are asked for
    spread: int = SEED_SPREAD  # with 1, every case starts at the first seed


# These are the whole benchmark, which the reference holds.
BENCHMARK = {
    "paper": Study(cases.paper, repeats=3),
    "plants": Study(cases.plants),
    "lab": Study(cases.lab),
    "records": Study(cases.records),
    "noisy": Study(cases.noisy),
    "clean": Study(cases.clean),
    "unseen": Study(cases.unseen),
    "rigs": Study(cases.rigs, uses=("reporting",)),
    "flaws": Study(cases.flaws, uses=("reporting",)),
    "coupled": Study(cases.coupled),
    MEASURED: Study(partial(cases.splits, "measured")),
}
STUDIES = BENCHMARK | {
    "joint": Study(cases.joint),
    "awkward": Study(partial(cases.splits, "awkward"), spread=1),
    "servos": Study(partial(cases.splits, "servos"), repeats=28, spread=1),
}


def runs_of(
    name: str, first_seed: int = FIRST_SEED, repeats: int | None = None, use: Use | None = None
) -> Iterator[Run]:
    """A study's runs. A seed depends on the study, the case and the repeat, and not on what else is run."""
    study = STUDIES[name]
    for case in study.cases():
        if case.use not in ((use,) if use else study.uses):
            continue
        if name == MEASURED:
            yield Run(name, case.plant)
            continue
        start = first_seed + zlib.crc32(f"{name}/{case.plant}/{case.label}".encode()) % study.spread
        for repeat in range(case.weight * (repeats or study.repeats)):
            yield Run(name, case.plant, case.label, start + repeat)


def case_of(run: Run) -> Case:
    return next(x for x in STUDIES[run.study].cases() if (x.plant, x.label) == (run.plant, run.label))
