"""f and its derivatives in the user's units, with their posterior deviations."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from statistics import NormalDist
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.bases import Basis
from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.bases.expressions import ZERO, Expression, number, parameter
from torchlpv.bases.notation import write
from torchlpv.errors import SettingError
from torchlpv.model.parameters import Parameters
from torchlpv.structure import Structure, connected

# Points are taken in batches whose basis has about this many entries (32 MB).
BATCH_ENTRIES = 4_000_000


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


def project(
    parameters: Parameters,
    points: Float[Tensor, "points variables"],
    weights: Float[Tensor, "weights ..."],
    wrt: Sequence[int] = (),
    within: Collection[int] | None = None,
) -> Float[Tensor, "points ..."]:
    """f under `weights`, differentiated for each variable in `wrt`.

    `within` keeps only the terms made of those variables.
    """
    standard = (points - parameters.centre) / parameters.scale
    total, shared = points.new_zeros(len(points), *weights.shape[1:]), dict[object, Tensor]()
    for term, run in runs(parameters):
        if set(wrt) <= set(term.variables) and (within is None or set(term.variables) <= set(within)):
            total = total + term.basis(standard, wrt, shared) @ weights[run]
    return total * (parameters.target_scale / prod(parameters.scale[variable] for variable in wrt))


def batches(parameters: Parameters, points: Tensor) -> tuple[Tensor, ...]:
    widest = max(1, parameters.spread.shape[1], *(term.size for term in parameters.terms))
    return points.split(max(1, BATCH_ENTRIES // widest))


def mean(
    parameters: Parameters, points: Float[Tensor, "points variables"], wrt: Sequence[int] = ()
) -> Float[Tensor, " points"]:
    """f, or its derivative by `wrt`. Differentiable in the points and the weights."""
    parts = batches(parameters, points)
    return torch.cat([project(parameters, part, parameters.weights, wrt) for part in parts])


@torch.no_grad()
def slopes(
    parameters: Parameters, points: Float[Tensor, "points variables"], count: int | None = None
) -> Float[Tensor, "points count"]:
    """The first `count` LPV coefficients, by default all, without their uncertainty."""
    count, found = points.shape[1] if count is None else count, []
    for part in batches(parameters, (points - parameters.centre) / parameters.scale):
        total, shared = part.new_zeros(count, len(part)), dict[object, Tensor]()
        for term, run in runs(parameters):
            for j in (j for j in term.variables if j < count and parameters.weights[run].any()):
                total[j].addmv_(term.basis(part, (j,), shared), parameters.weights[run])
        found.append(total.T)
    return torch.cat(found) * (parameters.target_scale / parameters.scale[:count])


@torch.no_grad()
def estimate(
    parameters: Parameters,
    points: Float[Tensor, "... variables"],
    wrt: Sequence[int] = (),
    block: Sequence[int] | None = None,
) -> Estimate:
    """f, or the subfunction of `block`, or a derivative of either, at points (..., variables)."""
    columns = torch.cat([parameters.weights[:, None], parameters.spread], dim=1)
    origin = columns.new_zeros(1)
    if block is not None and not wrt:
        origin = project(parameters, reference_point(parameters)[None], columns, within=block)
    values, deviations = [], []
    for part in batches(parameters, points.reshape(-1, points.shape[-1])):
        projected = project(parameters, part, columns, wrt, block) - origin
        values.append(projected[:, 0].clone())
        deviations.append(projected[:, 1:].norm(dim=1))
    value, deviation = (torch.cat(x).reshape(points.shape[:-1]).cpu().numpy() for x in (values, deviations))
    return Estimate(value, deviation)


def gradient(parameters: Parameters, points: Float[Tensor, "... variables"]) -> Estimate:
    """(..., variables): the LPV coefficients ∂f/∂p."""
    parts = [estimate(parameters, points, (j,)) for j in range(points.shape[-1])]
    return Estimate(np.stack([x.value for x in parts], -1), np.stack([x.deviation for x in parts], -1))


def hessian(parameters: Parameters, points: Float[Tensor, "... variables"]) -> Estimate:
    """(..., variables, variables): ∂²f/∂p∂pᵀ, which is exactly zero outside the blocks."""
    value, deviation = np.zeros((2, *points.shape, points.shape[-1]))
    for block in blocks_of(parameters):
        for i, j in ((i, j) for i in block for j in block if i <= j):
            entry = estimate(parameters, points, (i, j))
            value[..., i, j] = value[..., j, i] = entry.value
            deviation[..., i, j] = deviation[..., j, i] = entry.deviation
    return Estimate(value, deviation)
