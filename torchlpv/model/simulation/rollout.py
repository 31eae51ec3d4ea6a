"""A free run that autograd can differentiate. The run and its adjoint are the compiled ones."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torchlpv.model.simulation.derivatives import gradient
from torchlpv.model.simulation.plant import Path, Plant
from torchlpv.model.weighted_terms import array


def tracked(given: Any, checked: np.ndarray) -> Tensor:
    """The inputs `checked` (N, inputs), still attached to whichever tensors they were `given` as."""
    values = torch.from_numpy(checked)
    if not values.numel():
        return values
    if isinstance(given, Tensor):
        upright = given.ndim == 1 or given.shape == values.shape
        return (given.reshape(values.shape) if upright else given.T).to(values)
    if isinstance(given, list | tuple) and any(isinstance(part, Tensor) for part in given):
        parts = torch.stack([torch.as_tensor(part, dtype=values.dtype).cpu() for part in given])
        return parts.T if parts.shape == values.T.shape else parts.reshape(values.shape)
    return values


def attach(plant: Plant, path: Path, weights: Tensor, state: Any) -> Tensor:
    """A finished run's outputs (N, outputs), as a function of the `weights`, the input and the `state`.

    The weights are the first of the plant's parameters.
    """
    if isinstance(state, list | tuple) and state:
        state = torch.cat([torch.as_tensor(part).to(weights).reshape(-1) for part in state])
    start = state.to(weights).reshape(-1) if isinstance(state, Tensor) else weights.new_tensor(path.states[0])
    return _Adjoint.apply(plant, path, start, weights, *(x.coefficients.to(weights) for x in plant.drives))


class _Adjoint(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, plant: Plant, path: Path, start: Tensor, weights: Tensor, *inputs: Tensor
    ) -> Tensor:
        ctx.plant, ctx.path, ctx.count = plant, path, len(weights)
        return weights.new_tensor(path.y)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        found = gradient(ctx.plant, ctx.path, array(upstream))
        parts = found.state, found.parameters[: ctx.count], *found.coefficients
        return None, None, *map(upstream.new_tensor, parts)
