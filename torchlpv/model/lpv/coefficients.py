"""The coefficients of a model's LPV forms: how each rate and output follows from each variable."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchlpv.errors import SettingError
from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import ZERO, Expression, nodes_of, number, replaced, variable
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.lpv.differences import DividedDifferences
from torchlpv.model.lpv.jumps import jumping
from torchlpv.model.lpv.scheduling import fewest_scheduling_variables, interactions
from torchlpv.model.simulation.operating_point import balance
from torchlpv.model.simulation.steady_state import solved

# At an origin, each rate must be below this share of its typical size, or the form would miss f by more.
BALANCED = 1e-7
# This many random points of the data's range show the size of each part of f.
TYPICAL_POINTS = 32
# Coefficients are compared at these distances from the origin, as shares of each variable's range. Those
# that still grow by the factor between the two have no bound.
NEAR, NEARER, GROWTH = 1e-4, 1e-6, 1.5


@dataclass(frozen=True, eq=False)
class Coefficients:
    """`at` maps points (T, variables) to (T, rates and outputs, variables). It reads only `scheduling`."""

    at: Callable[[np.ndarray], np.ndarray]
    scheduling: list[int]
    origin: np.ndarray | None  # (variables,); small signals have none


def small_signal_coefficients(fitted: FittedEquations, declared: Sequence[str] | None) -> Coefficients:
    """The slopes ∇f(p). They depend on every variable that enters nonlinearly."""
    functions = _with_numbers(fitted)
    needed = {frozenset([j]) for pair in interactions(functions) for j in pair}
    slopes = _slopes(functions, range(len(fitted.lower)), fitted.values)
    return Coefficients(slopes, _scheduling(fitted, needed, declared), None)


def exact_coefficients(
    fitted: FittedEquations, declared: Sequence[str] | None, given: Any, named: Mapping[str, Any]
) -> Coefficients:
    """M(p) with f(v) = M(p) (v − v₀), about the equilibrium v₀ that is `given` or `named`, or a central one.

    f is linear in the variables that do not schedule, so their coefficients are f's own slopes. What remains
    of f with those at the origin depends on the scheduling variables alone, and gives their coefficients.
    """
    functions, refusals = _with_numbers(fitted), []
    scheduling = _scheduling(fitted, interactions(functions), declared)
    chosen = given is not None or named
    for origin in [balance(fitted, given, named).point] if chosen else _central_equilibria(fitted):
        found = _about(origin, functions, scheduling, fitted)
        if not (refusal := _unbounded(found, origin, fitted) or _unbalanced(origin, fitted)):
            return found
        refusals.append(refusal)
    raise SettingError(
        refusals[0]
        if refusals
        else "No equilibrium was found near the data, and an exact LPV form needs one as its origin. Give "
        "one by its values, as for operating_point, or use small_signal=True."
    )


def _with_numbers(fitted: FittedEquations) -> list[Expression]:
    """The rates and the outputs with their parameters' values put in, so that terms of weight zero go."""
    functions = [*fitted.equations.rates, *fitted.equations.outputs]
    leaves = (node for node in nodes_of(functions) if node.operation == "parameter")
    return replaced(functions, {leaf: number(fitted.values[leaf.value]) for leaf in leaves})


def _scheduling(fitted: FittedEquations, pairs: set[frozenset[int]], declared: Any) -> list[int]:
    """The positions of the `declared` variables, once they are found to suffice, or else of the fewest."""
    names = fitted.equations.names
    if declared is None:
        return fewest_scheduling_variables(pairs, fitted.equations)
    listed = list(declared) if isinstance(declared, list | tuple | set) else [declared]
    if any(name not in names for name in listed):
        raise SettingError(f"scheduling is {declared!r}. Give a list of some of {', '.join(names)}.")
    positions = sorted({names.index(name) for name in listed})
    if left := {pair for pair in pairs if pair.isdisjoint(positions)}:
        lacking = " and ".join(names[j] for j in fewest_scheduling_variables(left, fitted.equations))
        raise SettingError(
            f"With scheduling={listed}, the model is still nonlinear in the other variables. Add {lacking}."
        )
    return positions


def _slopes(
    functions: Sequence[Expression], along: Sequence[int], parameters: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    slopes = [function.gradient.get(variable(j), ZERO) for function in functions for j in along]
    return lambda x: values_at(slopes, x, parameters).reshape(len(x), len(functions), len(along))


def _about(
    origin: np.ndarray, functions: Sequence[Expression], scheduling: list[int], fitted: FittedEquations
) -> Coefficients:
    others = [j for j in range(len(origin)) if j not in scheduling]
    slopes = _slopes(functions, others, fitted.values)
    remainder = replaced(functions, {variable(j): number(origin[j]) for j in others})
    differences = DividedDifferences(remainder, fitted.values, origin, scheduling, _typical_points(fitted))

    def at(points: np.ndarray) -> np.ndarray:
        found = np.empty((len(points), len(functions), len(origin)))
        found[:, :, others], found[:, :, scheduling] = slopes(points), differences.at(points)
        return found

    return Coefficients(at, scheduling, origin)


def _typical_points(fitted: FittedEquations) -> np.ndarray:
    return np.random.default_rng(0).uniform(fitted.lower, fitted.upper, (TYPICAL_POINTS, len(fitted.lower)))


def _central_equilibria(fitted: FittedEquations) -> Iterator[np.ndarray]:
    """With the inputs at their reference, then at the middle of their range, and then with them free too."""
    equations, middle = fitted.equations, (fitted.lower + fitted.upper) / 2
    for inputs in ({}, {equations.names[j]: middle[j] for j in equations.input_levels}):
        try:
            yield balance(fitted, None, inputs).point
        except SettingError:
            continue
    levels = equations.levels + equations.input_levels
    start = np.where(np.isin(range(len(middle)), levels), fitted.reference, 0.0)
    conditions = [equations.rates[j] / equations.scales.rates[j].item() for j in equations.driven]
    if (found := solved(fitted, conditions, start, levels)) is not None:
        yield found


def _unbalanced(origin: np.ndarray, fitted: FittedEquations) -> str:
    """Why the origin is no equilibrium, or nothing if it is one."""
    equations = fitted.equations
    rates = values_at(equations.rates, origin[None], fitted.values)[0]
    for j in np.flatnonzero(~(np.abs(rates) <= BALANCED * equations.scales.rates)):
        return (
            f"An exact LPV form needs an equilibrium as its origin, and at this point {equations.states[j]} "
            f"changes by {rates[j]:.3g} a second. Give fewer values, so that the rest are solved for."
        )
    return ""


def _unbounded(coefficients: Coefficients, origin: np.ndarray, fitted: FittedEquations) -> str:
    """Why the coefficients grow without bound towards the origin, or nothing if they do not."""
    equations, widths = fitted.equations, fitted.upper - fitted.lower
    sizes = np.append(equations.scales.rates, equations.scales.outputs)[:, None] / equations.scales.scale
    for j in coefficients.scheduling:
        points = np.tile(np.vstack([origin, _typical_points(fitted)]), (2, 2, 1, 1))
        points[..., j] = origin[j] + widths[j] * np.outer([NEAR, NEARER], [-1, 1])[..., None]
        found = np.abs(coefficients.at(points.reshape(-1, len(origin))) / sizes)
        near, nearer = np.nan_to_num(found).reshape(2, -1).max(1)
        if nearer > GROWTH * max(near, 1.0):
            name = equations.names[j]
            what = "jumps" if name in jumping(fitted, origin) else "is infinitely steep"
            return (
                f"No exact LPV form exists about this equilibrium: f {what} at {name} = {origin[j]:.4g}, so "
                f"its coefficient of {name} would grow without bound there. Give an equilibrium away from "
                "that point, or fit a smooth form, such as tanh in place of sign."
            )
    return ""
