"""Compare torchlpv with PySINDy and SysIdentPy on the same recordings. From the repository's root:

python -m scripts.peers --silverbox FOLDER
"""

import argparse
import sys
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from scripts.peers.problems import KINDS, SNRS, Case, Method, cases, read_silverbox
from scripts.peers.tables import OURS, report
from scripts.peers.trials import SILVERBOX, Scores, attempt, load_scores, score_case, score_silverbox
from torchlpv.errors import TorchLPVError
from torchlpv.simulation import system_names

# Each method's module, and its name there. A peer is imported only if it is run.
METHODS = {
    OURS: ("ours", "TORCHLPV"),
    "stlsq": ("sindy", "STLSQ"),
    "weak": ("sindy", "WEAK"),
    "ensemble": ("sindy", "ENSEMBLE"),
    "narx": ("narx", "NARX"),
}
# Fitted once and not timed, so that no method pays for its imports or for compiling.
WARM_UP = Case("duffing", "lab", 40, 0)


@cache
def load_method(name: str) -> Method:
    module, attribute = METHODS[name]
    try:
        method = getattr(import_module(f"scripts.peers.{module}"), attribute)
    except ImportError as error:
        raise TorchLPVError(f"{name} cannot run: {error}. docs/peers.md says what to install.") from error
    threadpool_limits(1)
    torch.set_num_threads(1)
    problem, target, truth = WARM_UP.simulate()
    if failure := attempt(method, method.default, problem, truth, target).failure:
        raise TorchLPVError(f"{name} fails on an easy case: {failure}. docs/peers.md names the versions.")
    return method


def parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m scripts.peers", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("--silverbox", type=Path, metavar="FOLDER", help="holds SNLS80mV.csv; without it, no Silverbox run")
    add("--methods", nargs="*", choices=METHODS, default=list(METHODS), help="to run; none only prints")
    add("--systems", nargs="*", choices=system_names(), default=system_names(), metavar="NAME")
    add("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    add("--snrs", nargs="+", type=int, choices=SNRS, default=SNRS)
    add("--seed", type=int, default=5000, help="the first seed; every case takes the next")
    add("--folder", type=Path, default=Path("outputs/peers"), help="keeps finished runs, which are skipped")
    add("--redo", action="store_true", help="run --methods again, finished or not")
    return parser.parse_args(words)


def compare(arguments: argparse.Namespace) -> str:
    """Make the missing runs, and report every method that has finished, now or before."""
    chosen = [
        case
        for case in cases(arguments.seed)
        if case.system in arguments.systems and case.kind in arguments.kinds and case.snr in arguments.snrs
    ]
    silverbox = arguments.silverbox and read_silverbox(arguments.silverbox)
    results: dict[str, dict[Case | str, Scores]] = {name: {} for name in METHODS}
    every: list[Case | str] = [*chosen, SILVERBOX]
    for case in every:
        paths = {name: arguments.folder / name / f"{case}.json" for name in METHODS}
        due = [name for name in arguments.methods if arguments.redo or load_scores(paths[name]) is None]
        simulated = case.simulate() if due and isinstance(case, Case) else None
        for name in due if simulated or silverbox else ():
            print(f"{case}: {name}", file=sys.stderr, flush=True)
            method = load_method(name)
            new = score_case(method, *simulated) if simulated else score_silverbox(method, silverbox)
            new.save(paths[name])
            for failure in dict.fromkeys(trial.failure for trial in new.trials if trial.failure):
                print(f"  a fit failed: {failure}", file=sys.stderr)
        for name, path in paths.items():
            if scores := load_scores(path):
                results[name][case] = scores
    return report(results, chosen)


def main(words: Sequence[str] | None = None) -> int:
    try:
        print(compare(parse(words)))
    except (TorchLPVError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
