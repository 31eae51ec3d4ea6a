"""Measured rigs: the free run of torchlpv's saved model beside a linear model's, PySINDy's and SysIdentPy's.

python scripts/measured.py FOLDER [NAME ...] [--min-effect 0] [--no-peers]

docs/benchmarks.md says what FOLDER holds, and docs/peers.md how to install the peers.
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from measured_rigs import BENCHMARKS, Benchmark
from yardstick import free_run_error, linear_model

import torchlpv
from torchlpv.equations.spectrum import spectrum_of
from torchlpv.variables import Variables

sys.path.append(str(Path(__file__).parents[1]))
from scripts.peers.__main__ import load_method
from scripts.peers.problems import Problem, target_of
from scripts.peers.trials import attempt

PEERS = {"PySINDy": "stlsq", "SysIdentPy": "narx"}
# A peer's setting and order are chosen by a free run on the last part of the fitting data, of limited length.
TRIAL_SHARE, MOST_TRIAL, MOST_VALIDATION = 0.7, 16_384, 4096
ORDERS = (1, 2, 3)


def ours(name: str, benchmark: Benchmark, min_effect: float) -> list[np.ndarray]:
    start = time.process_time()
    result = torchlpv.detect(benchmark.fit, na="auto", min_effect=min_effect)
    print(f"{name}, {time.process_time() - start:.0f} s: {result.equation}", file=sys.stderr)
    print(
        f"  warnings: {', '.join(x.name for x in result.diagnostics if x.warning) or 'none'}", file=sys.stderr
    )
    with tempfile.TemporaryDirectory() as folder:
        result.model.save(Path(folder) / "model.safetensors")
        model = torchlpv.load(Path(folder) / "model.safetensors")
    return [free_run_error(model, test, benchmark.state) for test in benchmark.tests.values()]


def peer(name: str, benchmark: Benchmark) -> list[np.ndarray | None]:
    """The test errors of the setting that does best within the fitting data. Peers get one output only."""
    fit, method = benchmark.fit, load_method(name)
    if fit.y.ndim > 1:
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
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; all by default")
    parser.add_argument("--min-effect", type=float, default=0.01)
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"There is no benchmark {', '.join(unknown)}.")
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", torchlpv.TorchLPVWarning)
    peers = {} if arguments.no_peers else PEERS
    try:
        list(map(load_method, peers.values()))
    except torchlpv.TorchLPVError as error:
        print(f"The peers are left out. {error}", file=sys.stderr)
        peers = {}
    print(f"| {' | '.join(['test', 'torchlpv', 'linear', *peers])} |\n{'| --- ' * (3 + len(peers))}|")
    for name in arguments.names or BENCHMARKS:
        benchmark = BENCHMARKS[name](arguments.folder)
        linear = linear_model(benchmark.fit)
        columns = [
            ours(name, benchmark, arguments.min_effect),
            [free_run_error(linear, test, benchmark.state) for test in benchmark.tests.values()],
            *(peer(method, benchmark) for method in peers.values()),
        ]
        for test, *errors in zip(benchmark.tests, *columns, strict=True):
            cells = " | ".join(cell(error, benchmark.per_unit) for error in errors)
            print(f"| {name}, {test}, {benchmark.unit} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
