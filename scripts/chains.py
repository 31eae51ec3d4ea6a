"""How often `identify` finds exactly the true elements of a simulated rig, and follows a fresh input.

python -m scripts.chains                          every rig, under steps and under a smooth input
python -m scripts.chains unseen --inputs steps    a part of that
python -m scripts.chains --rigs gear --seed 3     other runs, to develop on
"""

import argparse
import time
from dataclasses import dataclass

import numpy as np

import torchlpv
from scripts.catalogue import chains
from scripts.catalogue.chains import INPUTS, ChainRig
from scripts.catalogue.split import Split

GROUPS = {"development": chains.DEVELOPMENT, "unseen": chains.UNSEEN, "linear": chains.LINEAR}
# A model follows the fresh input if it misses less than this many per cent of the output, which has no noise.
WITHIN = 2.0
# The fresh input covers this share of the fitted one's range, and has a seed that is this much higher.
FRESH_REACH, FRESH_SEED = 0.9, 1000


@dataclass(frozen=True)
class Outcome:
    answer: str
    exact: bool
    error: float  # %
    seconds: float


def judge(rig: ChainRig, excitation: str, seed: int) -> Outcome:
    """An equation in y is exact only for a rig that one describes, and with just the true nonlinear terms."""
    record, began = rig.record(excitation, seed), time.process_time()
    result = torchlpv.identify(record)
    seconds = time.process_time() - began
    fresh = rig.record(excitation, seed + FRESH_SEED, noise=0.0, reach=FRESH_REACH)
    error = Split(record, {"fresh": fresh}).errors(result.model)["fresh"][0]
    if result.diagrams:
        kinds = sorted(element.kind for element in result.elements)
        return Outcome(", ".join(kinds) or "a linear chain", kinds == sorted(rig.kinds), error, seconds)
    blocks = {frozenset(block) for block in result.structure.blocks}
    exact = rig.equation is not None and blocks == {frozenset(x.split()) for x in rig.equation}
    return Outcome(result.equation, exact, error, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m scripts.chains", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--rigs", nargs="+", metavar="NAME", help="only these")
    parser.add_argument("--inputs", nargs="+", choices=INPUTS, default=INPUTS)
    parser.add_argument("--seed", type=int, default=100, help="by default %(default)s")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"There is no group {', '.join(sorted(unknown))}.")
    for group in options.groups or GROUPS:
        outcomes = []
        for name, rig in GROUPS[group].items():
            for excitation in options.inputs if name in (options.rigs or [name]) else ():
                outcomes.append(found := judge(rig, excitation, options.seed))
                verdict = "exact" if found.exact else "other"
                figures = f"{found.error:7.2f} % {found.seconds:5.1f} s"
                print(f"{name:24}{excitation:8}{figures}  {verdict}  {found.answer}", flush=True)
        if outcomes:
            print(
                f"{group}: of {len(outcomes)} runs, {sum(x.error < WITHIN for x in outcomes)} follow a fresh "
                f"input within {WITHIN:g} %, and {sum(x.exact for x in outcomes)} are exact. The median run "
                f"takes {np.median([x.seconds for x in outcomes]):.0f} s.\n"
            )


if __name__ == "__main__":
    main()
