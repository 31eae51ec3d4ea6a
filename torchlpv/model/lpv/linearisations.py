"""`Model.linearize`: the small-signal system at one operating point or at several, each with its bands."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from torchlpv.data.arrays import as_array
from torchlpv.errors import DataError, TorchLPVWarning
from torchlpv.model.export.python_control import linearisation
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.lpv.bands import LEVEL, bands_at
from torchlpv.model.lpv.jumps import jumping
from torchlpv.model.simulation.operating_point import balance, warn_outside


def linearisations(
    fitted: FittedEquations, widened: FittedEquations, given: Any, named: Mapping[str, Any]
) -> Any:
    """A system for one point, and a list for a list. `widened` also has the terms that only widen bands."""
    points, several = _listed(given, named)
    balances = [balance(fitted, *point) for point in points]
    warn_outside(fitted, [each.point for each in balances])
    if names := sorted({name for each in balances for name in jumping(fitted, each.point)}):
        warnings.warn(
            f"f jumps along {' and '.join(names)} at the operating point, as dry friction does at rest. The "
            "linearisation leaves the jump out, and so does not describe small motions there. Choose a point "
            "away from it.",
            TorchLPVWarning,
            stacklevel=3,
        )
    systems, doubtful = [], []
    for each in balances:
        systems.append(linearisation(fitted, each.point))
        bands = systems[-1].bands = bands_at(widened, each)
        if abs(bands.stability - 0.5) < LEVEL / 2:
            doubtful.append((each.point, bands.stability))
    if doubtful:
        (point, probability), equations = doubtful[0], fitted.equations
        shown = sorted({*equations.levels, *equations.input_levels, *equations.nonlinear})
        place = ", ".join(f"{equations.names[j]} = {point[j]:.4g}" for j in shown)
        others = f" The same holds at {len(doubtful) - 1} more of the points." * (len(doubtful) > 1)
        warnings.warn(
            f"The data does not settle whether the system is stable at {place}: the probability that it is "
            f"stable is {100 * probability:.0f} %.{others} Record more data near there.",
            TorchLPVWarning,
            stacklevel=3,
        )
    return systems if several else systems[0]


def _listed(given: Any, named: Mapping[str, Any]) -> tuple[list[tuple[Any, dict[str, Any]]], bool]:
    """Each point's own arguments, and whether a list was given. Single values hold at all points."""
    if hasattr(given, "columns"):
        given = {name: given[name] for name in given.columns}
    if isinstance(given, Mapping):
        given, named = None, {**given, **named}
    values = {name: np.asarray(as_array(value, f"The value of {name}")) for name, value in named.items()}
    of_dicts = isinstance(given, list | tuple) and all(isinstance(each, Mapping) for each in given)
    rows = of_dicts or (given is not None and np.ndim(as_array(given, "The array of points")) > 1)
    lengths = {len(x) for x in values.values() if x.ndim} | ({len(given)} if rows else set())
    if len(lengths) > 1 or any(x.ndim > 1 for x in values.values()):
        raise DataError("The points' lists differ in length, or hold lists. Give flat lists of one length.")
    points = [
        (given[i] if rows else given, {name: float(x[i] if x.ndim else x) for name, x in values.items()})
        for i in range(max(lengths, default=1))
    ]
    return points, bool(lengths)
