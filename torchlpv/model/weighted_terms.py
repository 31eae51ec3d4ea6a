"""An equation in y and its derivatives, which `Parameters` describes by its terms, as state equations."""

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np
from torch import Tensor

from torchlpv.bases import Basis
from torchlpv.bases.weighted import weighted
from torchlpv.errors import SettingError
from torchlpv.expressions.graph import Expression, parameter, total, variable
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.parameters import Parameters
from torchlpv.model.state_equations import Input, Scales, StateEquations
from torchlpv.variables import Variables

# The prior of a run's starting state, in standard deviations. It decides only what its samples leave open.
START_DEVIATION = 3.0

# Terms, each with the position of its first weight.
Placed = tuple[tuple[Basis, int], ...]


def array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().double().numpy()


def placed(terms: Sequence[Basis], first: int = 0) -> Placed:
    """The terms, with their weights one after another from the position `first`."""
    starts = np.cumsum([first, *(term.size for term in terms)]).tolist()
    return tuple(zip(terms, starts, strict=False))


def right_side(equation: Parameters, within: Collection[int] | None = None) -> Expression:
    """One output's f, whose parameters are its `weights`. `within` keeps only those variables' terms."""
    terms = tuple(x for x in placed(equation.terms) if within is None or set(x[0].variables) <= set(within))
    return sum_of_terms(terms, equation.target_scale, *units_of(equation))


def units_of(parameters: Parameters) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The variables' centres and scales."""
    return tuple(parameters.centre.tolist()), tuple(parameters.scale.tolist())


@lru_cache(maxsize=256)
def sum_of_terms(
    terms: Placed, size: float, centre: tuple[float, ...], scale: tuple[float, ...]
) -> Expression:
    """`size` times the terms' weighted sum, in the user's units."""
    return size * total(weighted(term, first, centre, scale) for term, first in terms)


def equations_in_y(like: Parameters, sides: Sequence[Expression], first_delay: int) -> StateEquations:
    """The state equations of y⁽ⁿᵃ⁺¹⁾ = f for each output, with f from `sides`, in the variables of `like`.

    The inputs' dead times are the parameters from the position `first_delay` on.
    """
    variables = like.variables
    layout = Variables(variables.highest[0], variables.nb, variables.inputs, (), variables.coupled)
    sizes = like.target_scales or (like.target_scale,)
    return _equations_in_y(layout, tuple(sides), first_delay, sizes, *units_of(like))


@lru_cache(maxsize=256)
def _equations_in_y(
    variables: Variables,
    sides: tuple[Expression, ...],
    first_delay: int,
    sizes: tuple[float, ...],
    centre: tuple[float, ...],
    scale: tuple[float, ...],
) -> StateEquations:
    rates, rate_scales, order = [], [], variables.states
    for j, each in enumerate(variables.each[:order]):
        is_highest = each.order == variables.highest[each.signal]
        rates.append(sides[each.signal] if is_highest else variable(j + 1))
        rate_scales.append(sizes[each.signal] if is_highest else scale[j + 1])
    outputs, scales = list(variables.levels[: variables.outputs]), np.array(scale)
    names = variables.signals[variables.outputs :]
    return StateEquations(
        states=variables.names[:order],
        inputs=tuple(Input(name, i, parameter(first_delay + i)) for i, name in enumerate(names)),
        rates=tuple(rates),
        outputs=tuple(map(variable, outputs)),
        scales=Scales(
            centre=np.array(centre),
            scale=scales,
            rates=np.array(rate_scales),
            outputs=scales[outputs],
            start=np.zeros(order),
            start_deviation=START_DEVIATION * scales[:order],
        ),
        columns=variables.inputs,
        derivatives=variables.nb,
    )


def right_sides(parameters: Parameters, idle_terms: bool = True) -> list[Expression]:
    """Each output's f, whose parameters are the whole model's weights.

    Nonlinear terms whose weights are all zero only widen the bands. They are left out unless `idle_terms`.
    """
    weights, sides, first = array(parameters.weights), [], 0
    for equation in parameters.equations:
        terms = tuple(
            (term, start)
            for term, start in placed(equation.terms, first)
            if idle_terms or not term.nonlinear or weights[start : start + term.size].any()
        )
        sides.append(sum_of_terms(terms, equation.target_scale, *units_of(parameters)))
        first += len(equation.weights)
    return sides


def fitted_equations(parameters: Parameters, idle_terms: bool = False) -> FittedEquations:
    """The model in the one form, with f from `right_sides`. Its θ is the weights, then the dead times."""
    variables, weights = parameters.variables, array(parameters.weights)
    if len(parameters.equations) < variables.outputs:
        raise SettingError(
            "This is one equation of a coupled system, and cannot run alone. Use the whole model."
        )
    return FittedEquations(
        equations_in_y(parameters, right_sides(parameters, idle_terms), len(weights)),
        np.append(weights, variables.delays or np.zeros(variables.inputs)),
        np.pad(array(parameters.spread), ((0, variables.inputs), (0, 0))),
        array(parameters.lower),
        array(parameters.upper),
        parameters.fs,
        parameters.held,
        parameters.labels,
    )
