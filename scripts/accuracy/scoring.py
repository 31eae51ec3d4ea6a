"""Running a method on one case, and scoring its answer against the truth."""

import inspect
import signal
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import torchlpv
from scripts.accuracy.cases import Problem
from scripts.accuracy.outcomes import Outcome, Run, Setup
from scripts.accuracy.studies import MEASURED, case_of
from scripts.catalogue.split import Split
from scripts.internals import linear_model
from torchlpv import Result, Structure
from torchlpv.detection import Decision
from torchlpv.simulation import example

# The first samples of a fresh record give the state, and are not scored.
STATE = 50


class OutOfTime(BaseException):
    """Like an interrupt, it is no `Exception`, so that the method cannot take it for a failed fit."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise `OutOfTime` after this many CPU seconds. Windows has no such timer, and there is no limit."""
    if not hasattr(signal, "setitimer"):
        yield
        return

    def stop(*_: object) -> None:
        raise OutOfTime

    previous = signal.signal(signal.SIGPROF, stop)
    # It fires again every second, because Python drops an exception that is raised in a callback.
    signal.setitimer(signal.ITIMER_PROF, seconds, 1.0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def perform(run: Run, setup: Setup, folder: Path | None = None) -> Outcome:
    """One run's outcome. `folder` holds the measured rigs."""
    task = case_of(run).make(folder if run.study == MEASURED else run.seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", torchlpv.TorchLPVWarning)
        _warm_up(setup.method)
        try:
            return _predicted(task, setup) if isinstance(task, Split) else _judged(task, setup)
        except Exception as error:
            # An answer that cannot be run or saved is a miss. It must not end the whole benchmark.
            failure = f"its answer crashed: {error!r}"
    if isinstance(task, Split):
        return Outcome(failure=failure, seconds=0.0, unit=task.unit)
    return Outcome(failure=failure, seconds=0.0, decidable=task.cause is None)


@cache
def _warm_up(method: str) -> None:
    """A process's first call also imports and compiles, which no run should pay for."""
    getattr(torchlpv, method)(example("duffing", "record", samples=600))


def _answer(data: Any, orders: Mapping[str, Any], setup: Setup) -> tuple[Result | None, Outcome]:
    """The method's result, or None if it has none, and what can be said of it without the truth."""
    method = getattr(torchlpv, setup.method)
    settings = dict(orders) if "na" in inspect.signature(method).parameters else {}
    if setup.min_effect is not None:
        settings["min_effect"] = setup.min_effect
    start = time.process_time()
    try:
        with time_limit(setup.limit):
            result = method(data, **settings)
    except OutOfTime:
        failure = f"no answer in {setup.limit:g} s"
    except torchlpv.TorchLPVError as error:
        failure = f"refused: {error}"
    except Exception as error:
        failure = f"crashed: {error!r}"
    else:
        seconds = time.process_time() - start
        equation = result.equation.replace("\n", "; ")
        warned = tuple(check.name for check in result.diagnostics if check.warning)
        return result, Outcome(equation=equation, warnings=warned, seconds=seconds)
    return None, Outcome(failure=failure, seconds=time.process_time() - start)


def _predicted(split: Split, setup: Setup) -> Outcome:
    """The test errors of the model as a user would load it, and of the best linear model."""
    result, outcome = _answer(split.fit, {"na": "auto"}, setup)
    outcome = replace(outcome, unit=split.unit)
    if result is not None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.safetensors")
            result.model.save(path)
            outcome = replace(outcome, errors=split.errors(torchlpv.load(path)))
    try:
        with time_limit(setup.limit):
            linear = linear_model(split.fit)
    except (OutOfTime, Exception) as error:
        return replace(outcome, linear_failure=repr(error))
    return replace(outcome, linear_errors=split.errors(linear))


def _judged(problem: Problem, setup: Setup) -> Outcome:
    result, outcome = _answer(problem.data, problem.orders_given, setup)
    outcome = replace(outcome, decidable=problem.cause is None)
    if result is None:
        return outcome
    certain = [decision for decision in result.decisions if decision.certain]
    wrong = tuple(d.claim for d in certain if d.answer != is_true(d, problem.truths[d.output]))
    exact, error = is_exact(result, problem), fresh_error(result, problem)
    if problem.cause:
        right = problem.cause in outcome.warnings and not wrong
    else:
        right = exact and not error > problem.tolerance
    delays = (found.delays.keys() - problem.truths[y].delays.keys() for y, found in result.structures.items())
    return replace(
        outcome,
        exact=exact,
        right=right,
        error=error,
        decisions=len(result.decisions),
        certain=len(certain),
        certain_and_wrong=wrong,
        covered=coverage(result, problem),
        false_delay=any(delays),
        lost_samples=problem.flawless and bool(result.excluded),
    )


def is_true(decision: Decision, truth: Structure) -> bool:
    name = decision.variables[0]
    if decision.question == "delayed":
        return name in truth.delays
    if decision.question == "present":
        return name in truth.linear or any(name in block for block in truth.blocks)
    return any(set(decision.variables) <= set(block) for block in truth.blocks)


def is_exact(result: Result, problem: Problem) -> bool:
    pairs = ((result.structures[output], truth) for output, truth in problem.truths.items())
    return result.model.variables.highest == problem.orders and all(
        found.matches(truth) and found.delays.keys() == truth.delays.keys() for found, truth in pairs
    )


def coverage(result: Result, problem: Problem) -> float:
    """The share of the true coefficients, along the true trajectory, that the 95 % bands hold."""
    variables = result.model.variables
    if problem.slopes is None or variables.highest != problem.orders:
        return np.nan
    zeros = np.zeros(len(problem.slopes))
    points = np.column_stack([problem.points.get(name, zeros) for name in variables.names])
    places = [variables.index(name) for name in problem.points]
    band = result.model.coefficients(points).band()
    low, high = (x.reshape(len(points), variables.outputs, -1)[..., places] for x in band)
    present = np.abs(problem.slopes).max(0) > 0
    return float(((low <= problem.slopes) & (problem.slopes <= high))[:, present].mean())


def fresh_error(result: Result, problem: Problem) -> float:
    """The worst output's RMS error over its standard deviation. A wrapped output may be whole turns off."""
    if (fresh := problem.fresh) is None:
        return np.nan
    y = fresh.y
    if problem.period:
        y = y + problem.period * np.round((result.trajectory[:, 0].mean() - y.mean()) / problem.period)
    run = result.model.run(replace(fresh, y=y), initial=y[:STATE])
    if run.diverged:
        return np.inf
    return float(np.max(np.sqrt(np.mean((run.y - y)[STATE:] ** 2, axis=0)) / y.std(axis=0)))
