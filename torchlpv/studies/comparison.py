"""`compare`: several models on the same records, beside a linear one."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import torch

from torchlpv.data import Record
from torchlpv.data.record import with_distinct_names
from torchlpv.data.screening.gaps import fill
from torchlpv.data.screening.screen import REPAIRS
from torchlpv.detection.candidates.linear import best_linear
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.recordings import screened
from torchlpv.detection.settings import Settings
from torchlpv.equations.experiments import experiments_of
from torchlpv.errors import DataError, SettingError, TorchLPVError, TorchLPVWarning
from torchlpv.inference.gaussian import plain_breakdowns
from torchlpv.model import Model
from torchlpv.model.filtering.residual_tests import ResidualTests
from torchlpv.model.filtering.signals import records_in, signals_of
from torchlpv.model.labels import printable, warn_of_other_channels
from torchlpv.model.simulation.free_run import INITIAL_SAMPLES, state_samples
from torchlpv.variables import signal_names

LINEAR = "linear model"


@dataclass(frozen=True)
class Score:
    """How near one `model` comes to one `output` of one `record`. Both numbers are None if it diverged."""

    model: str
    record: str
    output: str
    rms: float | None  # in the output's unit
    fit: float | None  # per cent: 100 (1 − ‖y − ŷ‖ / ‖y − mean of y‖)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `scores` of the `models` on the `records`. It prints as a table.

    `outputs` and `residual_tests` go by (model, record), both by name. The first are (N, outputs), and NaN
    after a divergence. The second are None where a record is too short.
    """

    models: Mapping[str, Model] = field(repr=False)
    records: tuple[Record, ...]
    scores: tuple[Score, ...]
    outputs: Mapping[tuple[str, str], np.ndarray] = field(repr=False)
    residual_tests: Mapping[tuple[str, str], ResidualTests | None] = field(repr=False)
    steps: int | None = None  # how far ahead the outputs are predicted. None stands for free runs.

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The table's heading, and then a row for each score."""
        labels = {record.name: record.labels for record in self.records}
        rows: list[tuple[str, ...]] = [("record", "output", "model", "RMS error", "fit", "residual tests")]
        for score in self.scores:
            label, tests = (
                labels[score.record].get(score.output),
                self.residual_tests[score.model, score.record],
            )
            rms = (
                "diverged" if score.rms is None else f"{score.rms:.3g} {label.unit if label else ''}".strip()
            )
            fit = "" if score.fit is None else f"{score.fit:.1f} %"
            own = [test for test in tests.tests if test.output == score.output] if tests else []
            failed = ", ".join(dict.fromkeys(test.kind for test in own if not test.passed))
            verdict = f"failed: {failed}" if failed else "passed" if own else "not possible"
            rows.append(tuple(map(printable, (score.record, score.output, score.model, rms, fit, verdict))))
        return rows

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        return "\n".join(
            "   ".join(
                f"{x:{side}{width}}" for x, side, width in zip(row, "<<<>><", widths, strict=True)
            ).rstrip()
            for row in self.rows
        )


def compare(
    models: Model | Sequence[Model] | Mapping[str, Model],
    data: Any,
    *,
    steps: int | None = None,
    initial: int = INITIAL_SAMPLES,
    linear: bool = True,
) -> Comparison:
    """Run each model on each record, and score it.

    Args:
        models: a list, or a dict by name. A Result or a Formula stands for its model.
        data: a Record or a list of them. A Pair counts as its records.
        steps: how many samples ahead to predict. None gives free runs.
        initial: how many of each record's first samples give the starting state. They are not scored.
        linear: whether to add the best linear model. It is fitted to these same records, which favours it.
    """
    named, records = _named(models), with_distinct_names(records_in(data))
    if not isinstance(initial, Integral) or initial < 0:
        raise SettingError(f"initial is {initial!r}. Give a number of samples, or 0 to start at rest.")
    for name, model in named.items():
        for record in records:
            try:
                signals_of(model._fitted(), record)
            except DataError as error:
                raise DataError(f"{printable(name)} cannot run on this data. {error}") from None
            warn_of_other_channels(model.labels, record.labels, record.name)
        if steps is not None and model._disturbance is None and not model._samples:
            message = (
                f"{printable(name)} holds no disturbance, so one is estimated from the compared records."
            )
            warnings.warn(message, TorchLPVWarning, stacklevel=2)
            named[name] = _with_disturbance(model, records)
    if linear and (baseline := _linear_model(records)):
        name = LINEAR if LINEAR not in named else f"{LINEAR} of these records"
        named[name] = baseline if steps is None else _with_disturbance(baseline, records)

    scores, outputs, tests = list[Score](), {}, {}
    for record in records:
        known = state_samples(record.outputs, initial)
        for name, model in named.items():
            outputs[name, record.name] = _outputs(name, model, record, known, steps)
            tests[name, record.name] = _tests(model, record)
            scores += _scores(name, record, outputs[name, record.name], known)
    scores.sort(key=lambda score: ([x.name for x in records].index(score.record), score.output))
    return Comparison(named, tuple(records), tuple(scores), outputs, tests, steps)


def _named(models: Any) -> dict[str, Model]:
    if not isinstance(models, Mapping):
        listed = models if isinstance(models, list | tuple) else [models]
        models = {f"model {number}": model for number, model in enumerate(listed, start=1)}
    named = {str(name): getattr(model, "model", model) for name, model in models.items()}
    if not named or not all(isinstance(model, Model) for model in named.values()):
        kinds = ", ".join(sorted({type(model).__name__ for model in named.values()})) or "nothing"
        raise SettingError(f"The models are {kinds}. Give a list of Models. torchlpv.load opens a saved one.")
    return named


def _with_disturbance(model: Model, records: Sequence[Record]) -> Model:
    own = copy(model)
    own.estimate_disturbance(records)
    return own


@torch.no_grad()
def _linear_model(records: Sequence[Record]) -> Model | None:
    try:
        with plain_breakdowns():
            problem = Problem(screened(experiments_of(list(records)), REPAIRS), Settings(na="auto"))
            return Model(best_linear(problem).with_bands())
    except TorchLPVError as error:
        warnings.warn(f"There is no linear model to compare with. {error}", TorchLPVWarning, stacklevel=4)
        return None


def _outputs(name: str, model: Model, record: Record, known: int, steps: int | None) -> np.ndarray:
    if steps is not None:
        return model.predict(record, steps).value.reshape(record.outputs.shape)
    u = np.column_stack([np.zeros((len(record), 0)), *(fill(column, True) for column in record.inputs.T)])
    run, found = (
        model.run(u, record.fs, record.y[:known] if known else None),
        np.full(record.outputs.shape, np.nan),
    )
    if run.excursion and not run.diverged:
        warnings.warn(f"{printable(name)} on {record.name}: {run.excursion}", TorchLPVWarning, stacklevel=3)
    found[: len(run.trajectory)] = run.y.reshape(len(run.trajectory), -1)
    return found


def _tests(model: Model, record: Record) -> ResidualTests | None:
    try:
        return model.residual_tests(record)
    except DataError:
        return None


def _scores(name: str, record: Record, outputs: np.ndarray, known: int) -> Iterator[Score]:
    signals = signal_names("y", outputs.shape[1])
    for signal, measured, own in zip(signals, record.outputs[known:].T, outputs[known:].T, strict=True):
        seen = np.isfinite(measured)
        if not seen.any():
            raise DataError(
                f"{record.describe(signal)} has no sample after the first {known}. Lower `initial`."
            )
        rms, spread = float(np.sqrt(np.mean((own - measured)[seen] ** 2))), float(measured[seen].std())
        if not np.isfinite(rms):
            yield Score(name, record.name, signal, None, None)
        else:
            yield Score(name, record.name, signal, rms, 100 * (1 - rms / spread) if spread else None)
