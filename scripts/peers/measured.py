"""Measured rigs: the free runs of PySINDy's and SysIdentPy's models. scripts.accuracy has torchlpv's.

python -m scripts.peers.measured FOLDER [NAME ...]

docs/benchmarks.md says what FOLDER holds, and docs/peers.md how to install the peers.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import torchlpv
from scripts.catalogue.measured import DEVELOPMENT as RIGS
from scripts.catalogue.split import Split
from scripts.peers.__main__ import load_method
from scripts.peers.problems import Problem, target_of
from scripts.peers.trials import attempt
from torchlpv.equations.spectrum import spectrum_of
from torchlpv.variables import Variables

PEERS = {"PySINDy": "stlsq", "SysIdentPy": "narx"}
# A peer's setting and order are chosen by a free run on the last part of the fitting data, of limited length.
TRIAL_SHARE, MOST_TRIAL, MOST_VALIDATION = 0.7, 16_384, 4096
ORDERS = (1, 2, 3)


def peer(name: str, benchmark: Split) -> list[np.ndarray | None]:
    """The test errors of the setting that does best on the fitting data. Peers get one record and output."""
    fit, method = benchmark.fit, load_method(name)
    if isinstance(fit, list) or fit.y.ndim > 1:
        return [None] * len(benchmark.tests)
    split = min(int(TRIAL_SHARE * len(fit)), MOST_TRIAL)
    validation = target_of(fit[split : split + MOST_VALIDATION], benchmark.state)
    top = fit.fs * max(spectrum_of(fit.y).holding(0.999), 1 / benchmark.state)

    def options() -> Iterator[tuple[float, Variables, object]]:
        for order in ORDERS if name == "stlsq" else ORDERS[1:2]:
            trial = Problem(fit[:split], Variables(order - 1, order - 1, fit.inputs.shape[1]), top)
            for setting in [method.default, *method.grid(trial)]:
                yield attempt(method, setting, trial, None, validation).errors[0], trial.variables, setting

    _, variables, setting = min(options(), key=lambda option: option[0])
    tests = (target_of(test, benchmark.state) for test in benchmark.tests.values())
    return list(map(np.array, attempt(method, setting, Problem(fit, variables, top), None, *tests).errors))


def cell(error: np.ndarray | None, per_unit: float) -> str:
    if error is None:
        return "–"
    return " / ".join(f"{x * per_unit:.3g}" if np.isfinite(x) else "diverges" for x in np.ravel(error))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(RIGS)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(RIGS):
        parser.error(f"There is no rig {', '.join(unknown)}.")
    try:
        list(map(load_method, PEERS.values()))
    except torchlpv.TorchLPVError as error:
        parser.error(str(error))
    print(f"| {' | '.join(['test', *PEERS])} |\n{'| --- ' * (1 + len(PEERS))}|")
    for name in arguments.names or RIGS:
        benchmark = RIGS[name](arguments.folder)
        columns = [peer(method, benchmark) for method in PEERS.values()]
        for test, *errors in zip(benchmark.tests, *columns, strict=True):
            cells = " | ".join(cell(error, benchmark.per_unit) for error in errors)
            print(f"| {name}, {test}, {benchmark.unit} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
