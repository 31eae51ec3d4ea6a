"""A model as an LPV system: its matrices at any point, on a grid, and at the vertices that enclose them."""

from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import torch

from torchlpv.errors import SettingError
from torchlpv.expressions.arrays import values_at
from torchlpv.model.feedthrough import feedthroughs
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.lpv.coefficients import Coefficients
from torchlpv.model.lpv.polytope import Polytope, enclosing
from torchlpv.model.points import as_points
from torchlpv.model.weighted_terms import array
from torchlpv.variables import signal_names

# A box of more dimensions has more vertices than a design by linear matrix inequalities can take.
MOST_DIMENSIONS = 12


class LPV:
    """dx = A(p) (x − x₀) + B(p) (u − u₀) and y − y₀ = C(p) (x − x₀) + D(p) (u − u₀). See `Model.to_lpv`.

    p holds the variables named in `scheduling`, and `ranges` says where the vertices enclose them. `origin`
    gives the equilibrium by name. It is empty for the small-signal form, whose x, u and y are deviations
    from a trajectory. Points are dicts of values by name, or arrays (..., the model's variables).

    The `states` are the model's. Where an input's derivative enters with a constant coefficient, they are
    x0, x1 and so on: the model's, less what follows the input at once. Where that cannot remove the
    derivatives exactly, those are further `inputs`. The model's weights are copied.
    """

    def __init__(self, fitted: FittedEquations, coefficients: Coefficients, ranges: Any = None) -> None:
        equations = fitted.equations
        self._fitted, self._coefficients = fitted, coefficients
        self.scheduling = tuple(equations.names[j] for j in coefficients.scheduling)
        covered = {equations.names[j]: (fitted.lower[j], fitted.upper[j]) for j in coefficients.scheduling}
        self.ranges = _ranges(covered, {} if ranges is None else ranges)
        self.outputs = signal_names("y", len(equations.outputs))
        self.origin: dict[str, float] = {}
        if coefficients.origin is not None:
            outputs = values_at(equations.outputs, coefficients.origin[None], fitted.values)[0]
            values = [*coefficients.origin.tolist(), *outputs.tolist()]
            self.origin = dict(zip(equations.names + self.outputs, values, strict=True))
        self._gains, self._columns = _input_layout(fitted)
        self.states = tuple(f"x{j}" if self._gains.any() else name for j, name in enumerate(equations.states))
        self.inputs = tuple(equations.names[j] for j in self._columns)

    def __repr__(self) -> str:
        kind = "Exact" if self.origin else "Small-signal"
        ranges = " and ".join(f"{name} from {a:.4g} to {b:.4g}" for name, (a, b) in self.ranges.items())
        return (
            f"{kind} LPV form with the states ({', '.join(self.states)}) and the inputs "
            f"({', '.join(self.inputs)}), scheduled by {ranges or 'nothing'}"
        )

    def matrices(self, point: Any = None, /, **values: Any) -> tuple[np.ndarray, ...]:
        """A, B, C and D, each with the points' own axes in front. The inputs act after their dead times."""
        points = self._points(point, values)
        found = self._coefficients_at(points.reshape(-1, points.shape[-1]))
        return self._matrices(found.reshape(*points.shape[:-1], *found.shape[1:]))

    def at(self, point: Any = None, /, **values: Any) -> Any:
        """The python-control StateSpace that is frozen at a point, or a list of them for several points.

        A dead time becomes a Padé approximation, with a warning.
        """
        points = self._points(point, values)
        systems = self._systems(self._coefficients_at(points.reshape(-1, points.shape[-1])))
        return systems if points.ndim > 1 else systems[0]

    def grid(self, count: int = 5) -> list[tuple[dict[str, float], Any]]:
        """Each point of a grid with `count` values along each of the `ranges`, and the StateSpace there."""
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 2:
            raise SettingError(f"count is {count!r}. Give the number of values on each axis, from 2 up.")
        values = np.array(list(product(*(np.linspace(*ends, count) for ends in self.ranges.values()))))
        points = [dict(zip(self.scheduling, row, strict=True)) for row in values.tolist()]
        return list(zip(points, self._systems(self._scheduled(values)), strict=True))

    @cached_property
    def vertices(self) -> list[Any]:
        """StateSpaces whose convex hull holds the frozen system at every point within the `ranges`."""
        return self._systems(self._polytope.vertices.reshape(-1, *self._sizes.shape) * self._sizes)

    def weights(self, point: Any = None, /, **values: Any) -> np.ndarray:
        """(..., vertices): the weights, from 0 to 1 and of sum 1, whose mix of the `vertices` is `at(point)`.

        Beyond the `ranges` the system may leave the vertices' hull. The weights then stop at its edge.
        """
        points = self._points(point, values)
        found = self._coefficients_at(points.reshape(-1, points.shape[-1])) / self._sizes
        return self._polytope.weights(found.reshape(len(found), -1)).reshape(*points.shape[:-1], -1)

    def deviations(self, point: Any = None, /, **values: Any) -> tuple[np.ndarray, np.ndarray]:
        """x − x₀ and u − u₀, in the order of `states` and `inputs`, at points of the model's variables."""
        equations, origin = self._fitted.equations, self._coefficients.origin
        needed = {*range(equations.order), *equations.used}
        moved = self._points(point, values, needed) - (0.0 if origin is None else origin)
        derivatives = moved[..., equations.order :].reshape(*moved.shape[:-1], *self._gains.shape[1:])
        followed = np.einsum("jim,...im->...j", self._gains, derivatives)
        return moved[..., : equations.order] - followed, moved[..., self._columns]

    def _points(self, point: Any, values: Mapping[str, Any], needed: Any = None) -> np.ndarray:
        names, origin = self._fitted.equations.names, self._coefficients.origin
        if point is None or isinstance(point, Mapping):
            given = {**(point or {}), **values}
            point = {name: x for name, x in given.items() if name in names or name not in self.outputs}
        elif values:
            raise SettingError("Give the point as an array or by name, and not in both ways.")
        default = torch.from_numpy(self._fitted.reference if origin is None else origin)
        return array(as_points(names, default, point, needed or self._coefficients.scheduling))

    def _coefficients_at(self, points: np.ndarray) -> np.ndarray:
        found = self._coefficients.at(points)
        for point in points[~np.isfinite(found).all((1, 2))]:
            values = zip(self.scheduling, point[self._coefficients.scheduling], strict=True)
            place = ", ".join(f"{name} = {value:.4g}" for name, value in values)
            raise SettingError(
                f"The model is undefined or infinitely steep at {place}, so it has no LPV form there. Choose "
                "another point, or give to_lpv ranges that leave this one out."
            )
        return found

    def _scheduled(self, values: np.ndarray) -> np.ndarray:
        """The coefficients at these values (T, scheduling) of the scheduling variables."""
        points = np.tile(self._fitted.reference, (len(values), 1))
        points[:, self._coefficients.scheduling] = values
        return self._coefficients_at(points)

    @cached_property
    def _sizes(self) -> np.ndarray:
        """Each coefficient's natural size, which makes the polytope independent of the units."""
        scales = self._fitted.equations.scales
        return np.append(scales.rates, scales.outputs)[:, None] / scales.scale

    @cached_property
    def _polytope(self) -> Polytope:
        lower, upper = np.reshape(list(self.ranges.values()), (-1, 2)).T
        origin = self._fitted.reference if self._coefficients.origin is None else self._coefficients.origin
        found = enclosing(
            lambda values: (self._scheduled(values) / self._sizes).reshape(len(values), -1),
            lower,
            upper,
            origin[self._coefficients.scheduling],
        )
        if len(found.edges) > MOST_DIMENSIONS:
            raise SettingError(
                f"{len(found.edges)} of the matrices' entries vary independently, which makes too many "
                "vertices. Design on grid() instead, or use a model with fewer nonlinear terms."
            )
        return found

    def _matrices(self, coefficients: np.ndarray) -> tuple[np.ndarray, ...]:
        order = len(self.states)
        of_states, of_inputs = coefficients[..., :order], coefficients[..., self._columns]
        if self._gains.any():
            of_inputs = of_inputs + of_states @ self._gains[:, :, 0]
        (a, c), (b, d) = (np.split(part, [order], axis=-2) for part in (of_states, of_inputs))
        return a, b, c, d

    def _systems(self, coefficients: np.ndarray) -> list[Any]:
        from torchlpv.model.export.python_control import state_spaces

        matrices = zip(*self._matrices(coefficients), strict=True)
        return state_spaces(self._fitted, matrices, self.states, self._columns)


def _input_layout(fitted: FittedEquations) -> tuple[np.ndarray, list[int]]:
    """The gains H (states, inputs, derivatives) of the states x − Σₘ Hₘ u⁽ᵐ⁾, and the inputs' positions."""
    equations, feeds = fitted.equations, feedthroughs(fitted.equations)
    shape = (equations.order, len(feeds), equations.derivatives + 1)
    if any(feed.remaining for feed in feeds):
        derivatives = {j for j in equations.used if j >= equations.order} - set(equations.input_levels)
        return np.zeros(shape), equations.input_levels + sorted(derivatives)
    gains = [by_state[j] for j in range(equations.order) for feed in feeds for by_state in feed.gains]
    return values_at(gains, np.zeros((1, 0)), fitted.values).reshape(shape), equations.input_levels


def _ranges(covered: Mapping[str, Any], given: Any) -> dict[str, tuple[float, float]]:
    """The `covered` range of each scheduling variable, unless another is `given`."""
    try:
        found = {name: (float(low), float(high)) for name, (low, high) in {**covered, **given}.items()}
    except (TypeError, ValueError):
        found = {"": (np.nan, np.nan)}
    if found.keys() != covered.keys() or not all(-np.inf < a <= b < np.inf for a, b in found.values()):
        raise SettingError(
            f"ranges is {given!r}, and the scheduling variables are ({', '.join(covered)}). Give the lowest "
            "and the highest value for any of those, such as {'y': (-1, 1)}."
        )
    return found
