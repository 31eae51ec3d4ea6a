"""The ways in which users give points of f's domain."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.data.arrays import as_array
from torchlpv.errors import DataError, SettingError


def as_points(
    names: Sequence[str], centre: Tensor, given: Any, needed: Collection[int]
) -> Float[Tensor, "... variables"]:
    """Points from an array, or from values by name. One that is not `needed` defaults to its centre."""
    if hasattr(given, "columns") and all(isinstance(name, str) for name in given.columns):
        given = {name: given[name] for name in given.columns}
    if isinstance(given, Mapping):
        given = _stack(names, centre, given, needed)
    points = _as_tensor(centre, given, "The array of points")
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


def _as_tensor(like: Tensor, values: Any, what: str) -> Tensor:
    if not isinstance(values, Tensor):
        values = torch.from_numpy(np.asarray(as_array(values, what)))
    return values.to(like)


def _stack(names: Sequence[str], centre: Tensor, given: Mapping[str, Any], needed: Collection[int]) -> Tensor:
    columns = list(centre)
    for name, values in given.items():
        if name not in names:
            raise SettingError(f"There is no variable {name!r}. The variables are {', '.join(names)}.")
        columns[names.index(name)] = _as_tensor(centre, values, f"The value of {name}")
    missing = [names[variable] for variable in sorted(needed) if names[variable] not in given]
    if missing:
        raise DataError(f"The points lack {', '.join(missing)}. Give a value for each variable that is used.")
    try:
        return torch.stack(torch.broadcast_tensors(*columns), dim=-1)
    except RuntimeError:
        shapes = ", ".join(f"{name} {tuple(columns[names.index(name)].shape)}" for name in given)
        raise DataError(f"The shapes do not broadcast: {shapes}. Give arrays of one shape.") from None
