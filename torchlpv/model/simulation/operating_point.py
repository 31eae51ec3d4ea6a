"""Operating points: equilibria, and points that the user gives in full."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.model.function import reference_point, used_variables
from torchlpv.model.parameters import Parameters
from torchlpv.model.points import as_points
from torchlpv.model.simulation.field import array
from torchlpv.model.simulation.free_run import outside_region
from torchlpv.model.simulation.initial_state import steady_state


def operating_point(parameters: Parameters, given: Any, named: Mapping[str, Any]) -> np.ndarray:
    """(variables,): `given` completed. Derivatives default to 0, and missing signals are solved for."""
    variables = parameters.variables
    if given is None or isinstance(given, Mapping):
        values = {**(given or {}), **named}
    else:
        values = {**dict(zip(variables.names, one_point(parameters, given), strict=True)), **named}
    levels = variables.levels
    defaults = dict.fromkeys(variables.names, 0.0)
    defaults |= {variables.names[v]: float(reference_point(parameters)[v]) for v in levels}
    point = one_point(parameters, defaults | values)
    missing = [v for v in levels if variables.names[v] not in values]
    if free := [v for v in missing if v in used_variables(parameters)]:
        point = _balanced(parameters, point, free[: variables.outputs])
    outside = outside_region(parameters, point) & np.isin(range(len(point)), used_variables(parameters))
    if outside.any():
        places = ", ".join(f"{variables.names[v]} = {point[v]:.4g}" for v in np.flatnonzero(outside))
        warnings.warn(
            f"The operating point lies outside the region that the data covered, at {places}. "
            "The model extrapolates there.",
            TorchLPVWarning,
            stacklevel=3,
        )
    return point


def one_point(parameters: Parameters, given: Any) -> np.ndarray:
    points = as_points(parameters, given, range(len(parameters.variables)))
    if points.numel() != len(parameters.variables):
        raise SettingError("Several points are given. Give one number for each variable.")
    return array(points).reshape(-1).copy()


def _balanced(parameters: Parameters, point: np.ndarray, free: list[int]) -> np.ndarray:
    if (balanced := steady_state(parameters, point, free)) is not None:
        return balanced
    names = " and ".join(parameters.variables.names[v] for v in free)
    targets = " and ".join(each.variables.target for each in parameters.equations)
    raise SettingError(
        f"No value of {names} near the data makes {targets} zero at this operating point. "
        f"Choose another point, or give {names} too."
    )
