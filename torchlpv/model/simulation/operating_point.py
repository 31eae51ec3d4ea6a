"""Operating points: equilibria, and points that the user gives in full."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.points import as_points
from torchlpv.model.simulation.steady_state import solved
from torchlpv.model.weighted_terms import array
from torchlpv.variables import derivative_of, signal_names


class Balance(NamedTuple):
    """An operating point, with how it was found."""

    point: np.ndarray  # (variables,)
    free: list[int]  # the variables that were solved for
    outputs: list[int]  # the outputs that are no states, and whose values were given


def operating_point(fitted: FittedEquations, given: Any, named: Mapping[str, Any]) -> np.ndarray:
    """(variables,): the point of `balance`, with a warning if it lies away from the data."""
    point = balance(fitted, given, named).point
    warn_outside(fitted, [point])
    return point


def balance(fitted: FittedEquations, given: Any, named: Mapping[str, Any]) -> Balance:
    """`given` completed. Derivatives default to 0, and missing signals are solved for."""
    equations, scales, names = fitted.equations, fitted.equations.scales, fitted.equations.names
    if given is None or isinstance(given, Mapping):
        values = {**(given or {}), **named}
    else:
        values = {**dict(zip(names, one_point(fitted, given), strict=True)), **named}
    # Every rate must vanish, and an output that is no state must have the value that is given for it.
    conditions = {
        derivative_of(names[j]): equations.rates[j] / scales.rates[j].item() for j in equations.driven
    }
    outputs = []
    for i, name in enumerate(signal_names("y", len(equations.outputs))):
        if name in values and name not in names:
            outputs.append(i)
            wanted = _one_point([name], np.zeros(1), {name: values.pop(name)}).item()
            conditions[f"{name} − {wanted:g}"] = (equations.outputs[i] - wanted) / scales.outputs[i].item()
    levels = equations.levels + equations.input_levels
    point = one_point(
        fitted, dict.fromkeys(names, 0.0) | {names[j]: fitted.reference[j] for j in levels} | values
    )
    free = [j for j in levels if names[j] not in values and j in equations.used][: len(conditions)]
    if free:
        balanced = solved(fitted, list(conditions.values()), point, free)
        if balanced is None:
            unknown = " and ".join(names[j] for j in free)
            raise SettingError(
                f"No value of {unknown} near the data makes {' and '.join(conditions)} zero at this "
                f"operating point. Choose another point, or give {unknown} too."
            )
        point = balanced
    return Balance(point, free, outputs)


def warn_outside(fitted: FittedEquations, points: Sequence[np.ndarray]) -> None:
    """Warn once if any of the operating points lies beyond the data."""
    equations, places = fitted.equations, []
    for point in points:
        if outside := [j for j in np.flatnonzero(fitted.outside_region(point)) if j in equations.used]:
            places.append(", ".join(f"{equations.names[j]} = {point[j]:.4g}" for j in outside))
    if places:
        others = f" So do {len(places) - 1} more of the points." * (len(places) > 1)
        warnings.warn(
            f"The operating point lies outside the region that the data covered, at {places[0]}.{others} "
            "The model extrapolates there.",
            TorchLPVWarning,
            stacklevel=4,
        )


def one_point(fitted: FittedEquations, given: Any) -> np.ndarray:
    """(variables,): a point that is given in full, as an array or by name."""
    return _one_point(fitted.equations.names, fitted.equations.scales.centre, given)


def _one_point(names: Sequence[str], centre: np.ndarray, given: Any) -> np.ndarray:
    points = as_points(names, torch.from_numpy(centre), given, range(len(names)))
    if points.numel() != len(names):
        raise SettingError("Several points are given. Give one number for each variable.")
    return array(points).reshape(-1).copy()
