"""Values of a model's expressions, with the deviations that the parameters' uncertainty gives them."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from torchlpv.errors import SettingError
from torchlpv.expressions.arrays import parameter_slopes, values_at
from torchlpv.expressions.graph import ZERO, Expression

# Points are taken in batches of this many, which bounds the memory.
BATCH = 8192


@dataclass(frozen=True, eq=False)
class Estimate:
    """A posterior mean and its standard deviation, of one shape, in the user's units."""

    value: Any  # an array, or one number
    deviation: Any

    def band(self, level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper ends of the interval that holds each true value with probability `level`."""
        if not 0 < level < 1:
            raise SettingError(f"level is {level!r}. Give a probability between 0 and 1, such as 0.95.")
        half = NormalDist().inv_cdf(0.5 + level / 2) * self.deviation
        return self.value - half, self.value + half

    def to_dict(self) -> dict[str, Any]:
        return {"value": np.asarray(self.value).tolist(), "deviation": np.asarray(self.deviation).tolist()}


def estimated(
    expressions: Sequence[Expression], points: np.ndarray, values: np.ndarray, spread: np.ndarray
) -> Estimate:
    """(..., expressions) at the `points` (..., variables), for θ = `values`.

    The covariance of θ is spread @ spread.T. The deviations are those of the expressions' first-order change
    with θ.
    """
    flat = points.reshape(-1, points.shape[-1])
    value, deviation = np.zeros((2, len(flat), len(expressions)))
    for start in range(0, len(flat), BATCH):
        part = slice(start, start + BATCH)
        value[part] = values_at(expressions, flat[part], values)
        for i, expression in enumerate(expressions):
            if expression != ZERO and spread.size:
                slopes = parameter_slopes(expression, flat[part], values)
                deviation[part, i] = np.linalg.norm(slopes @ spread, axis=1)
    shape = (*points.shape[:-1], len(expressions))
    return Estimate(value.reshape(shape), deviation.reshape(shape))


def reshaped(estimate: Estimate, *shape: int) -> Estimate:
    """The estimate with its last axis in this shape. With no shape, that axis must have one entry."""
    whole = (*estimate.value.shape[:-1], *shape)
    return Estimate(estimate.value.reshape(whole), estimate.deviation.reshape(whole))
