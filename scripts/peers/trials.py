"""Fitting and scoring a method's settings, and the files that keep the scores."""

import json
import time
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from scripts.peers.problems import SILVERBOX_TRUTH, Method, Problem, Silverbox, Target
from torchlpv.errors import TorchLPVError
from torchlpv.files import write_text
from torchlpv.structure import Structure

FORMAT = 1
SILVERBOX = "silverbox"


@dataclass(frozen=True)
class Trial:
    """One fit. An error is infinite if the fit failed or the run diverged."""

    setting: str
    errors: tuple[float, ...]  # RMS, for each target
    seconds: float  # CPU time of the fit
    exact: bool | None = None  # None for a model in discrete time, and after a failure
    equation: str | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Scores:
    """One method on one case. The first trial has the defaults."""

    trials: tuple[Trial, ...]
    spread: float  # the standard deviation of the first target's output
    fingerprint: float  # of the recordings, to show that all methods got the same

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, json.dumps({"format": FORMAT, **asdict(self)}))


def load_scores(path: Path) -> Scores | None:
    """None if the file is missing or damaged, so that the run is made again."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        if content["format"] <= FORMAT:
            trials = tuple(Trial(**{**t, "errors": tuple(t["errors"])}) for t in content["trials"])
            return Scores(trials, content["spread"], content["fingerprint"])
    except (OSError, ValueError, TypeError, KeyError):
        return None
    raise TorchLPVError(f"{path} has format {content['format']}, which is newer than this script. Update it.")


def attempt(
    method: Method, setting: Any, problem: Problem, truth: Structure | None, *targets: Target
) -> Trial:
    """Only the scoring sees the truth and the targets' outputs."""
    start = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fitted = method.fit(problem, setting)
            seconds = time.process_time() - start
            errors = tuple(target.error(fitted) for target in targets)
    except Exception as error:
        failure = f"{type(error).__name__}: {error}"
        return Trial(str(setting), (np.inf,) * len(targets), time.process_time() - start, failure=failure)
    if fitted.structure is None or truth is None:
        return Trial(str(setting), errors, seconds)
    equation = fitted.structure.equation(problem.variables.target)
    return Trial(str(setting), errors, seconds, fitted.structure.matches(truth), equation)


def score_case(method: Method, problem: Problem, target: Target, truth: Structure) -> Scores:
    settings = [method.default, *method.grid(problem)]
    trials = tuple(attempt(method, setting, problem, truth, target) for setting in settings)
    return Scores(trials, float(target.y.std()), _fingerprint(problem))


def score_silverbox(method: Method, data: Silverbox) -> Scores:
    """The defaults, and the setting that does best inside the fitting range. Its time includes the search."""
    tests = list(data.tests.values())
    trials = [attempt(method, method.default, data.whole, SILVERBOX_TRUTH, *tests)]
    search: Mapping[Any, Trial] = {
        setting: attempt(method, setting, data.trial, SILVERBOX_TRUTH, data.validation)
        for setting in method.grid(data.trial)
    }
    chosen = min(search, key=lambda setting: search[setting].errors, default=method.accurate)
    exact = [setting for setting in search if search[setting].exact]
    right = min(exact, key=lambda setting: search[setting].errors, default=chosen)
    for setting in dict.fromkeys([chosen, right]):
        trial = attempt(method, setting, data.whole, SILVERBOX_TRUTH, *tests)
        trials.append(replace(trial, seconds=trial.seconds + sum(t.seconds for t in search.values())))
    return Scores(tuple(trials), float(tests[0].y.std()), _fingerprint(data.whole))


def _fingerprint(problem: Problem) -> float:
    return float(sum(np.abs(np.diff(record.y)).sum() for record in problem.records))
