"""How well `fit` estimates the parameters of the user's own equations, from starts up to three times off.

python -m scripts.grey_boxes [NAME ...] [--development] [--seeds 5]
python -m scripts.grey_boxes tanks bouc_wen --data FOLDER

The first form prints how often the fitted model reaches the noise, and how often a 95 % interval holds the
true value. The second fits published equations to two rigs of docs/benchmarks.md, and prints the test errors.
"""

import argparse
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch

import torchlpv
from scripts.catalogue.grey_box import GreyBox, Trial
from scripts.catalogue.groups import GROUPS
from scripts.catalogue.split import Split
from torchlpv import Model, Record, Result

BOXES = GROUPS["grey_boxes"]
# A fit reaches the noise if no output of any record is missed by more than this multiple of its noise.
AT_NOISE = 1.1
# The seeds that are reported start here. Those below are for development.
REPORTING_SEED = 40_000


@dataclass(frozen=True)
class RigEquations:
    equations: str
    start: dict[str, float]
    truth: dict[str, float] = field(default_factory=dict)


RIGS = {
    # The upper tank overflows at the level h, partly into the lower one, whose sensor ends at 10 V.
    "tanks": RigEquations(
        """
        between = k1*sqrt(max(x1, 0))
        spill = max(x1 - h, 0)
        dx1 = b*u - between - 0.5*spill
        dx2 = between - k2*sqrt(max(x2, 0)) + s*spill - 0.5*max(x2 + c - 10, 0)
        y = min(x2 + c, 10)
        """,
        {"b": 0.1, "k1": 0.1, "k2": 0.1, "s": 0.1, "h": 8.0, "c": 0.0},
    ),
    # Each start is a factor of two off.
    "bouc_wen": RigEquations(
        """
        d2y = (u - k*y - c*dy - z) / m
        dz = a*dy - g*abs(dy)*z - q*dy*abs(z)
        """,
        {"m": 4.0, "c": 5.0, "k": 1e5, "a": 2.5e4, "g": 1600.0, "q": -550.0},
        {"m": 2.0, "c": 10.0, "k": 5e4, "a": 5e4, "g": 800.0, "q": -1100.0},
    ),
}


@dataclass(frozen=True)
class Score:
    misfit: float  # the worst output's RMS error, in multiples of its noise
    covered: list[bool]  # for each true value, whether its interval holds it
    seconds: float
    remark: str = ""

    @property
    def at_noise(self) -> bool:
        return self.misfit <= AT_NOISE


def free_run(model: Model, record: Record, box: GreyBox) -> np.ndarray:
    """From the starting state that fits best. An unstable plant starts again after each horizon."""
    if not box.state:
        return model.simulate(record)
    length = box.horizon or len(record)
    parts = (record[start : start + length] for start in range(0, len(record), length))
    return np.concatenate([model.simulate(part, initial=part.y) for part in parts])


def misfit(result: Result, box: GreyBox, trial: Trial) -> float:
    ratios = []
    for number, (record, clean) in enumerate(zip(trial.records, trial.clean, strict=True)):
        if box.per_record:
            # One model cannot hold every record's value, so the plant itself runs with the fitted ones.
            values = {name: result.parameters[name].value for name in box.truth}
            simulated = box.respond(values, record.inputs, number)
        else:
            simulated = free_run(result.model, record, box)
        error, noise = (np.linalg.norm(record.y - y, axis=0) for y in (simulated, clean))
        ratios.append(error / noise)
    return float(np.nan_to_num(np.max(ratios), nan=np.inf, posinf=np.inf))


def score(box: GreyBox, seed: int) -> Score:
    """A fit that is refused has reached nothing, and none of its intervals covers."""
    trial, began = box.trial(seed), time.process_time()
    try:
        result = torchlpv.fit(
            box.equations, trial.records, start=trial.start, bounds=box.bounds, per_record=box.per_record
        )
    except torchlpv.TorchLPVError as error:
        values = sum(map(np.size, box.truth.values()))
        return Score(np.inf, [False] * values, time.process_time() - began, f"refused: {error}")
    seconds, covered, remarks = time.process_time() - began, [], []
    for name, true in box.truth.items():
        estimate = result.parameters[name]
        low, high = estimate.band()
        inside = np.ravel((low <= np.asarray(true)) & (np.asarray(true) <= high))
        covered += inside.tolist()
        if not inside.all():
            remarks.append(
                f"{name} is {_text(true)}, not {_text(estimate.value)} ± {_text(estimate.deviation)}"
            )
    try:
        missed = misfit(result, box, trial)
    except (torchlpv.TorchLPVError, ArithmeticError) as error:
        missed = np.inf
        remarks.append(f"the model does not run: {error}")
    remarks += [f"warns of {check.name}" for check in result.diagnostics if check.warning]
    return Score(missed, covered, seconds, "; ".join(remarks))


def _text(values: float | Sequence[float]) -> str:
    return " / ".join(f"{value:.4g}" for value in np.ravel(values))


def totals(scores: Sequence[Score]) -> str:
    reached = [each for each in scores if each.at_noise]
    every, of_reached = ([x for each in chosen for x in each.covered] for chosen in (scores, reached))
    return (
        f"{len(reached)} of {len(scores)} runs reach the noise ({len(reached) / len(scores):.0%}). "
        f"{sum(every)} of {len(every)} intervals cover ({np.mean(every):.1%}), "
        f"and {sum(of_reached)} of the {len(of_reached)} in those runs. "
        f"The median fit takes {np.median([each.seconds for each in scores]):.1f} s."
    )


def study(names: Sequence[str], seeds: range) -> None:
    scores = []
    for name in names:
        for seed in seeds:
            found = score(BOXES.plants[name], seed)
            scores.append(found)
            print(
                f"  {'ok  ' if found.at_noise else 'MISS'} {name}, seed {seed}: {found.misfit:.3g} times the "
                f"noise, {found.seconds:.1f} s. {found.remark}",
                flush=True,
            )
        print(f"{name}: {totals(scores[-len(seeds) :])}")
    print(f"In all: {totals(scores)}")


def fit_rig(name: str, split: Split) -> None:
    rig, began = RIGS[name], time.process_time()
    result = torchlpv.fit(rig.equations, split.fit, start=rig.start)
    seconds = time.process_time() - began
    (errors,) = split.errors(result.model).values()
    print(f"{name}: the test error is {errors[0]:.3g} {split.unit}, after a fit of {seconds:.0f} s")
    for parameter in rig.start:
        estimate, true = result.parameters[parameter], rig.truth.get(parameter)
        off = f", {float(estimate.value) / true - 1:+.1%} from the truth" if true else ""
        print(f"  {parameter} = {_text(estimate.value)} ± {_text(estimate.deviation)}{off}", flush=True)


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=f"any of {', '.join([*BOXES.plants, *RIGS])}")
    parser.add_argument("--development", action="store_true", help="the plants and seeds that are for tuning")
    parser.add_argument("--seeds", type=int, default=5, help="how many for each plant")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the measured rigs' files")
    options = parser.parse_args(words)
    names = options.names or list(BOXES.development if options.development else BOXES.reporting)
    if unknown := set(names) - {*BOXES.plants, *RIGS}:
        parser.error(f"There is no grey box {', '.join(sorted(unknown))}. --help lists them.")
    if options.seeds < 1:
        parser.error("Give at least one seed.")
    if RIGS.keys() & names and options.data is None:
        parser.error("The measured rigs need --data. docs/benchmarks.md says what that folder holds.")
    try:
        splits = {name: GROUPS["measured"].plants[name](options.data) for name in names if name in RIGS}
    except (OSError, torchlpv.DataError) as error:
        parser.error(f"Cannot read a rig: {error}")
    torch.set_num_threads(1)
    first = 0 if options.development else REPORTING_SEED
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", torchlpv.TorchLPVWarning)
        if simulated := [name for name in names if name not in RIGS]:
            study(simulated, range(first, first + options.seeds))
        for name, split in splits.items():
            fit_rig(name, split)


if __name__ == "__main__":
    main()
