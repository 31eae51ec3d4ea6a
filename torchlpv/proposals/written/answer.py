"""The fit of written equations as a model with bands, and as estimates of its named parameters."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from torchlpv.data import Label
from torchlpv.expressions.arrays import values_at
from torchlpv.fitting.output_error import Fit
from torchlpv.model.estimates import Estimate
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.state_model import StateModel
from torchlpv.proposals.written.search import model_in


def state_model(fit: Fit, spread: np.ndarray, labels: Mapping[str, Label]) -> StateModel:
    """The fitted model, where spread @ spread.T is the covariance of its coordinates.

    A parameter that differs between records has its mean.
    """
    model, points = model_in(fit.runs), np.concatenate([run.trajectory for run in fit.runs.by_window])
    equations, arguments = model.equations, model.arguments(points)
    curves = tuple(
        curve._replace(ranges=tuple((float(x.min()), float(x.max())) for x in arguments[curve.name].T))
        for curve in equations.curves
    )
    rates = np.sqrt(np.mean(values_at(equations.rates, points, model.values) ** 2, axis=0))
    scales = replace(equations.scales, rates=np.where(rates > 0, rates, equations.scales.rates))
    fitted = FittedEquations(
        replace(equations, scales=scales, curves=curves),
        model.values,
        model.prior.slopes(model.coordinates) @ spread,
        points.min(0),
        points.max(0),
        fit.runs.data.stretches[0].fs,
        model.held,
        labels,
        model.task.written.text,
    )
    return StateModel(fitted)


def estimates_of(fit: Fit, spread: np.ndarray) -> dict[str, Estimate]:
    """Each named parameter. One that differs between records has an array, with an entry for each."""
    model, found = model_in(fit.runs), {}
    records = range(model.task.records)
    deviations = np.array(
        [np.linalg.norm(model.prior.slopes(model.coordinates, i) @ spread, axis=1) for i in records]
    )
    for i, (name, values) in enumerate(model.present.parameters.items()):
        is_shared = name not in model.task.per_record
        found[name] = (
            Estimate(float(values[0]), float(deviations[0, i]))
            if is_shared
            else Estimate(values, deviations[:, i])
        )
    return found
