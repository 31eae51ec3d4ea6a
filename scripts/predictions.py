"""What the bands of predictions cover, and how often the residual tests pass, on rigs with process noise.

Each run fits the right equations to one record, and judges them on another. It then does the same for a plant
with a further term, which changes the output by 5 %.
"""

import argparse
import warnings

import numpy as np

import torchlpv
from scripts.catalogue.disturbed import DEVELOPMENT, REPORTING, DisturbedRig

EFFECT = 0.05
# The filter's first samples have wide bands, which would flatter the coverage.
SKIPPED = 50


def fitted_and_fresh(rig: DisturbedRig, seed: int, extra: float) -> tuple[torchlpv.Model, torchlpv.Record]:
    (first, _), (second, _) = (rig.record(2 * seed + i, extra=extra) for i in range(2))
    return torchlpv.fit(rig.equations, first, start=rig.truth, hold=True).model, second


def coverage(model: torchlpv.Model, record: torchlpv.Record, steps: int) -> float:
    low, high = model.predict(record, steps).band()
    return float(np.mean(((low < record.y) & (record.y < high))[SKIPPED:]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--development", action="store_true", help="the rigs that the method was developed on"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=100)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    warnings.simplefilter("ignore", torchlpv.TorchLPVWarning)
    print("rig            1 step, %   10 steps, %   right model passes   lacking model fails")
    passes, failures = [], []
    for name, rig in (DEVELOPMENT if arguments.development else REPORTING).items():
        right = [fitted_and_fresh(rig, seed, 0.0) for seed in seeds]
        extra = rig.extra_for(EFFECT)
        lacking = [fitted_and_fresh(rig, seed, extra) for seed in seeds]
        covered = [[100 * coverage(*run, steps) for run in right] for steps in (1, 10)]
        passes += [model.residual_tests(record).passed for model, record in right]
        failures += [not model.residual_tests(record).passed for model, record in lacking]
        spans = "   ".join(f"{min(each):4.1f} to {max(each):4.1f}" for each in covered)
        counts = (f"{sum(each[-len(seeds) :])} of {len(seeds)}" for each in (passes, failures))
        print(f"{name:12} {spans}   {next(counts):>17}   {next(counts):>19}", flush=True)
    print(
        f"Right models pass in {sum(passes)} of {len(passes)} runs, and lacking ones fail in {sum(failures)}."
    )


if __name__ == "__main__":
    main()
