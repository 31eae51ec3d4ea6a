"""Predictions from the measured past, and the noise that a Kalman filter in discrete time needs."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from torchlpv.data import Record
from torchlpv.errors import DataError, SettingError, TorchLPVWarning
from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import ZERO, variable
from torchlpv.model.disturbance import Disturbance
from torchlpv.model.estimates import Estimate
from torchlpv.model.filtering.filter import Filter
from torchlpv.model.filtering.signals import signals_of
from torchlpv.model.fitted import FittedEquations
from torchlpv.solvers.kalman import discretise


@dataclass(frozen=True, eq=False)
class Prediction(Estimate):
    """Each sample's outputs, as the inputs and the earlier outputs predict them: (N,), or (N, outputs).

    The deviation is that of the measurement about the prediction. `states` holds each state by name, (N,), as
    the filter knows it from the samples up to and including that one.
    """

    states: Mapping[str, Estimate]


def predicted(fitted: FittedEquations, disturbance: Disturbance, record: Any, steps: Any) -> Prediction:
    """See `Model.predict`."""
    if not isinstance(record, Record):
        raise DataError(
            f"A prediction needs measured outputs, and {type(record).__name__} is no Record. "
            "Give one, such as torchlpv.Record(u, y, fs)."
        )
    if not isinstance(steps, Integral) or isinstance(steps, bool) or int(steps) < 1:
        raise SettingError(
            f"steps is {steps!r}. Give a number of samples from 1 up. For a free run, use simulate."
        )
    found = Filter(fitted, signals_of(fitted, record)).run(disturbance, min(int(steps), len(record)))
    if lost := int((~np.isfinite(found.predictions)).any(axis=1).sum()):
        warnings.warn(
            f"The model diverges on its way to {lost:,} samples of {record.name}, whose predictions are NaN. "
            "Check the record's units and rate, or predict fewer steps ahead.",
            TorchLPVWarning,
            stacklevel=3,
        )
    states = zip(
        fitted.equations.states, found.states.T, np.sqrt(found.state_variances.clip(0.0)).T, strict=True
    )
    return Prediction(
        found.predictions.reshape(record.y.shape),
        np.sqrt(found.prediction_variances).reshape(record.y.shape),
        {name: Estimate(value, deviation) for name, value, deviation in states},
    )


def sampled_noise(fitted: FittedEquations, disturbance: Disturbance, fs: float) -> np.ndarray:
    """(states, states): the covariance that the disturbance adds in one sample, at the centre of the data."""
    equations, order = fitted.equations, fitted.equations.order
    scale, work = equations.scales.scale[:order], np.zeros((4, order, order))
    slopes = [rate.gradient.get(variable(j), ZERO) for rate in equations.rates for j in range(order)]
    matrix = values_at(slopes, equations.scales.centre[None], fitted.values).reshape(order, order)
    matrix = np.nan_to_num(matrix, posinf=0.0, neginf=0.0) * scale / scale[:, None]
    discretise(matrix, disturbance.intensities / scale**2, 1 / fs, work)
    return work[1] * np.outer(scale, scale)
