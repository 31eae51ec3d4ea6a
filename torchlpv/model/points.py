"""The ways in which users give points of f's domain."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.data.arrays import as_array
from torchlpv.errors import DataError
from torchlpv.model.parameters import Parameters


def as_points(parameters: Parameters, given: Any, needed: Collection[int]) -> Float[Tensor, "... variables"]:
    """Points from an array, or from values by name, where only `needed` ones must appear."""
    names = parameters.variables.names
    if hasattr(given, "columns") and all(isinstance(name, str) for name in given.columns):
        given = {name: given[name] for name in given.columns}
    if isinstance(given, Mapping):
        given = _stack(parameters, given, needed)
    points = _as_tensor(parameters, given, "The array of points")
    if points.ndim == 0 or points.shape[-1] != len(names):
        raise DataError(
            f"The points have the shape {tuple(points.shape)}. Give one column for each of "
            f"{', '.join(names)}, or a dict of values by those names."
        )
    if not points.isfinite().all():
        raise DataError("The points hold a missing or infinite value. Give finite numbers.")
    return points


def holds_tensor(given: Any) -> bool:
    values = given.values() if isinstance(given, Mapping) else [given]
    return any(isinstance(value, Tensor) for value in values)


def _as_tensor(parameters: Parameters, values: Any, what: str) -> Tensor:
    if not isinstance(values, Tensor):
        values = torch.from_numpy(np.asarray(as_array(values, what)))
    return values.to(parameters.centre)


def _stack(parameters: Parameters, given: Mapping[str, Any], needed: Collection[int]) -> Tensor:
    variables = parameters.variables
    columns = list(parameters.centre)
    for name, values in given.items():
        columns[variables.index(name)] = _as_tensor(parameters, values, f"The value of {name}")
    missing = [variables.names[variable] for variable in needed if variables.names[variable] not in given]
    if missing:
        raise DataError(f"The points lack {', '.join(missing)}. Give a value for each variable that is used.")
    try:
        return torch.stack(torch.broadcast_tensors(*columns), dim=-1)
    except RuntimeError:
        shapes = ", ".join(f"{name} {tuple(columns[variables.index(name)].shape)}" for name in given)
        raise DataError(f"The shapes do not broadcast: {shapes}. Give arrays of one shape.") from None
