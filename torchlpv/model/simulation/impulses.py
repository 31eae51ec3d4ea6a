"""What the inputs' derivatives do to the state. At a held input's step they are impulses."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.model.function import nonlinear_variables, slope_vector, used_variables
from torchlpv.model.parameters import Parameters
from torchlpv.variables import Variables


def rate_sources(variables: Variables) -> list[int]:
    """For each state, where its rate stands in (p, f₁, f₂, …): it is the next state, or its output's f."""
    states = variables.each[: variables.states]
    last = [each.order == variables.highest[each.signal] for each in states]
    return [len(variables) + each.signal if last[j] else j + 1 for j, each in enumerate(states)]


def state_space(slopes: Float[Tensor, "outputs variables"], variables: Variables) -> tuple[Tensor, Tensor]:
    """A (states, states) and B (nb + 1, states, inputs) in ds/dt = A s + Σₙ Bₙ u⁽ⁿ⁾.

    `slopes` (outputs, variables) are those of each output's f, and s holds the outputs and their derivatives.
    """
    rates = torch.cat([torch.diag(slopes.new_ones(len(variables))), slopes])[rate_sources(variables)]
    driven = rates[:, variables.states :].reshape(variables.states, variables.inputs, variables.nb + 1)
    return rates[:, : variables.states], driven.permute(2, 0, 1)


def feedthrough(
    a: Float[Tensor, "states states"], b: Float[Tensor, "orders states inputs"]
) -> Float[Tensor, "orders states inputs"]:
    """H, such that the rate of s − Σₘ Hₘ u⁽ᵐ⁾ holds no derivative of u."""
    feeds = [torch.zeros_like(b[0])]
    for direct in b[1:].flip(0):
        feeds.append(direct + a @ feeds[-1])
    return torch.stack(feeds[::-1])


def linear_slopes(parameters: Parameters) -> Float[Tensor, "outputs variables"]:
    """The coefficients of the variables that enter each f only linearly."""
    return torch.stack([slope_vector(each) for each in parameters.equations])


def state_jumps(parameters: Parameters) -> Tensor | None:
    """(inputs, states): how far unit steps move the state.

    None if their impulses would reach an output or a nonlinearity, where they have no meaning.
    """
    variables = parameters.variables
    uses = np.zeros((variables.outputs, len(variables)))
    for row, each in zip(uses, parameters.equations, strict=True):
        row[list(used_variables(each))] = 1.0
    impulsive = feedthrough(*state_space(torch.from_numpy(uses), variables))[1:].sum((0, 2)) > 0
    exposed = nonlinear_variables(parameters).union(variables.levels[: variables.outputs])
    if exposed & {*variables.input_rates, *impulsive.nonzero()[:, 0].tolist()}:
        return None
    return feedthrough(*state_space(linear_slopes(parameters), variables))[0].T
