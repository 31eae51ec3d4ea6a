"""One run of a Monte Carlo study, and its file."""

import json
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from torchlpv.errors import SettingError, TorchLPVError, TorchLPVWarning
from torchlpv.files import write_text
from torchlpv.simulation import Simulation
from torchlpv.structure import Structure
from torchlpv.studies.release import RELEASE
from torchlpv.variables import Variables

if TYPE_CHECKING:
    from torchlpv.detection.result import Result

TRIAL_FORMAT = 1

Simulator = Callable[[int], Simulation]
Detector = Callable[[Simulation], "Result"]
Measure = Callable[[Simulation, "Result"], Mapping[str, float]]


@dataclass(frozen=True)
class Trial:
    """What one run found. If it failed, `error` says why, and it is not `exact`."""

    seed: int
    exact: bool = False
    certain: bool = False
    equation: str | None = None
    structure: Structure | None = None
    peaks: Mapping[str, float] = field(default_factory=dict)  # each coefficient's largest magnitude
    measures: Mapping[str, float] = field(default_factory=dict)
    error: str | None = None
    error_type: str | None = None
    seconds: float = field(default=0.0, compare=False)  # of the detection alone
    release: str | None = field(default=None, compare=False)  # a digest of the torchlpv that made it
    structures: Mapping[str, Structure] = field(default_factory=dict)  # in place of `structure`, by output

    @property
    def linear(self) -> dict[str, float]:
        """The linear terms' coefficients, under the names that `peaks` has."""
        structures = {"y": self.structure} if self.structure else self.structures
        return {_term(y, name): x for y, found in structures.items() for name, x in found.linear.items()}

    def to_dict(self) -> dict[str, Any]:
        content = asdict(self) | {"structure": self.structure and self.structure.to_dict()}
        del content["structures"]
        structures = {output: found.to_dict() for output, found in self.structures.items()}
        return content | ({"structures": structures} if structures else {})

    def save(self, path: Path) -> None:
        write_text(path, json.dumps({"format": TRIAL_FORMAT, **self.to_dict()}))


def load_trial(path: Path) -> Trial | None:
    """The run in that file, or None if it is missing or damaged, so that the run is made again."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = content.pop("format")
        if version <= TRIAL_FORMAT:
            structure = content.pop("structure")
            several = {output: Structure(**x) for output, x in content.pop("structures", {}).items()}
            return Trial(**content, structure=structure and Structure(**structure), structures=several)
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
    raise TorchLPVError(f"{path} has format {version}, which is newer than this torchlpv. Upgrade it.")


def run_trial(simulator: Simulator, detector: Detector, measure: Measure | None, seed: int) -> Trial:
    """Simulate, detect and compare. Any error makes a failed run."""
    try:
        with _one_thread(), warnings.catch_warnings():
            warnings.simplefilter("ignore", TorchLPVWarning)
            return _compare(simulator(seed), detector, measure, seed)
    except Exception as error:
        return Trial(seed, error=str(error), error_type=type(error).__name__, release=RELEASE)


def _compare(simulation: Simulation, detector: Detector, measure: Measure | None, seed: int) -> Trial:
    if not _structures(simulation, simulation.system.variables):
        raise SettingError(
            "A study needs the true structure. Give the system's blocks, such as [[y],[u]], and an input if "
            "a block holds both input and output."
        )
    start = time.perf_counter()
    result = detector(simulation)
    seconds = time.perf_counter() - start
    variables, structures = result.model.variables, _structures(result, result.model.variables)
    peaks = np.abs(result.model.coefficients(result.trajectory).value).max(axis=0).ravel()
    terms = [_term(output, name) for output in structures for name in variables.names]
    measures = measure(simulation, result) if measure else {}
    return Trial(
        seed,
        exact=is_exact(simulation, result),
        certain=bool(result.certain),
        equation=result.equation,
        structure=structures.get("y"),
        peaks=dict(zip(terms, peaks.tolist(), strict=True)),
        measures={name: float(value) for name, value in measures.items()},
        seconds=seconds,
        release=RELEASE,
        structures=structures if len(structures) > 1 else {},
    )


def _structures(source: "Simulation | Result", variables: Variables) -> dict[str, Structure]:
    """With one output only `structure` is read, which is all that a user's own kind of result needs."""
    if variables.outputs > 1:
        return source.structures or {}
    return {"y": source.structure} if source.structure else {}


def _term(output: str, variable: str) -> str:
    """`dy` with one output, and `dy1 in y2` for dy1 in the equation of y2."""
    return variable if output == "y" else f"{variable} in {output}"


def is_exact(simulation: Simulation, result: "Result") -> bool:
    """Whether the result has the simulated system's orders, blocks, linear variables and delayed inputs."""
    variables = simulation.system.variables
    truths, found = _structures(simulation, variables), _structures(result, result.model.variables)
    if not truths or result.model.variables.highest != variables.highest:
        return False
    return all(found[y].matches(x) and found[y].delays.keys() == x.delays.keys() for y, x in truths.items())


@contextmanager
def _one_thread() -> Iterator[None]:
    """Sums round differently on several threads, which would tie the results to the number of workers."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)
