"""What the terms of an equation in y say about its structure, and its f and slopes at given points."""

from collections.abc import Iterator

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.bases import Basis
from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import ZERO, Expression, number, parameter, variable
from torchlpv.expressions.text import write
from torchlpv.model.parameters import Parameters
from torchlpv.model.weighted_terms import array, right_side
from torchlpv.structure import Structure, connected


def runs(parameters: Parameters) -> Iterator[tuple[Basis, slice]]:
    """Each term with the place of its weights."""
    start = 0
    for term in parameters.terms:
        yield term, slice(start, start + term.size)
        start += term.size


def blocks_of(parameters: Parameters) -> tuple[tuple[int, ...], ...]:
    return connected(term.variables for term in parameters.terms if term.nonlinear)


def used_variables(parameters: Parameters) -> tuple[int, ...]:
    return tuple(sorted({variable for term in parameters.terms for variable in term.variables}))


def integrates(parameters: Parameters) -> bool:
    """Whether some output's own level is in no equation, so that nothing pulls it back."""
    variables = parameters.variables
    return not set(variables.levels[: variables.outputs]) <= set(used_variables(parameters))


def nonlinear_variables(parameters: Parameters) -> set[int]:
    return {variable for term in parameters.terms if term.nonlinear for variable in term.variables}


def linear_variables(parameters: Parameters) -> tuple[int, ...]:
    """The variables that enter f only linearly."""
    nonlinear = nonlinear_variables(parameters)
    return tuple(variable for variable in used_variables(parameters) if variable not in nonlinear)


def slope_vector(parameters: Parameters) -> Float[Tensor, " variables"]:
    """The coefficients of the linear variables, and zero for the others. Differentiable."""
    found, linear = torch.zeros_like(parameters.scale), linear_variables(parameters)
    for term, run in runs(parameters):
        if len(term.variables) == 1 and term.variables[0] in linear:
            (j,) = term.variables
            found[j] += parameters.weights[run.start] * (
                term.scale[j] if isinstance(term, ClosedForm) else 1.0
            )
    return parameters.target_scale * found / parameters.scale


def structure_of(parameters: Parameters) -> Structure:
    names, used = parameters.variables.names, used_variables(parameters)
    signals, each = parameters.variables.signals, parameters.variables.each
    found = parameters.found
    linear = slope_vector(found).tolist()
    return Structure(
        blocks=tuple(tuple(names[variable] for variable in block) for block in blocks_of(found)),
        linear={names[variable]: linear[variable] for variable in linear_variables(found)},
        dropped=tuple(name for variable, name in enumerate(names) if variable not in used),
        delays={signals[each[v].signal]: each[v].delay for v in used if each[v].delay},
        known=_known_terms(parameters),
    )


def _known_terms(parameters: Parameters) -> str:
    total, numbers = ZERO, list[str]()

    def rounded(part: Expression) -> Expression:
        if part.operation == "number":
            numbers.append(f"{part.value:.4g}")
            return parameter(len(numbers) - 1)
        return Expression(part.operation, tuple(map(rounded, part.arguments)), part.value)

    for term, run in runs(parameters):
        if isinstance(term, ClosedForm) and term.known and (weight := parameters.weights[run].item()):
            total = total + rounded(number(weight * parameters.target_scale) * term.expression)
    return write(total, parameters.variables.names, numbers) if numbers or total != ZERO else ""


def reference_point(parameters: Parameters) -> Float[Tensor, " variables"]:
    """Where the subfunctions vanish: each variable at 0 if the data covered 0, or else at its centre."""
    covered = (parameters.lower <= 0) & (parameters.upper >= 0)
    return torch.where(covered, 0.0, parameters.centre)


def mean(parameters: Parameters, points: Float[Tensor, "points variables"]) -> Float[Tensor, " points"]:
    """One output's f."""
    return points.new_tensor(
        values_at([right_side(parameters)], array(points), array(parameters.weights))[:, 0]
    )


def slopes(
    parameters: Parameters, points: Float[Tensor, "points variables"]
) -> Float[Tensor, "points variables"]:
    """One output's LPV coefficients, without their uncertainty."""
    gradient = right_side(parameters).gradient
    expressions = [gradient.get(variable(j), ZERO) for j in range(points.shape[1])]
    return points.new_tensor(values_at(expressions, array(points), array(parameters.weights)))
