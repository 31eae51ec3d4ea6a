"""A free run that autograd can differentiate.

The run itself is the compiled one. Its gradient comes from the adjoint recursion: with the states known,
each interval between two samples is a separate small problem, so torch integrates them all side by side.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torchlpv.errors import SolverError
from torchlpv.model.function import BATCH_ENTRIES, project
from torchlpv.model.simulation.field import array
from torchlpv.model.simulation.impulses import state_jumps
from torchlpv.model.simulation.plant import Path, Plant

# An interval's steps are doubled until its Jacobian moves by less than this. The finer one is then kept,
# which is about fifteen times nearer.
SENSITIVITY_TOLERANCE = 1e-4
MAX_SUBSTEPS = 2048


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


def attach(plant: Plant, path: Path, state: Any) -> Tensor:
    """A finished run's outputs (N, outputs), as a function of the weights, the input and the `state`."""
    parameters = plant.parameters
    centre, scale = parameters.centre[: plant.order], parameters.scale[: plant.order]
    if isinstance(state, list | tuple):
        state = torch.cat([torch.as_tensor(part).to(centre).reshape(-1) for part in state])
    # Only the gradient passes through `start`. The run already holds its value.
    start = (state.to(centre).reshape(-1) - centre) / scale if isinstance(state, Tensor) else centre
    coefficients = plant.drive.coefficients.to(start)
    standard = _Adjoint.apply(start, parameters.weights, coefficients, plant, path)
    return centre[plant.outputs] + scale[plant.outputs] * standard


@dataclass(frozen=True, eq=False)
class _Intervals:
    """The map from each sample's standardised state to the next one's."""

    plant: Plant
    states: Tensor
    weights: Tensor
    coefficients: Tensor

    def advance(self, rows: Tensor, state: Tensor, substeps: int) -> Tensor:
        """Classical Runge–Kutta across the intervals `rows`, from `state` (rows, order)."""
        plant, order = self.plant, self.plant.order
        parameters = replace(plant.parameters, weights=self.weights)
        centre, scale = parameters.centre[:order], parameters.scale[:order]
        drive = replace(plant.drive, coefficients=self.coefficients)
        equations, switches = parameters.equations, state.new_tensor(drive.switches)
        steps = self.coefficients[rows + 1] - self.coefficients[rows]
        jumps = state_jumps(parameters) if len(plant.dynamics.jumps) else None

        def rate(windows: Tensor, fraction: float, standard: Tensor) -> Tensor:
            inputs = (windows @ windows.new_tensor(plant.taps(fraction))).flatten(1)
            point = torch.cat([centre + scale * standard, inputs], dim=1)
            tops = [project(each, point, each.weights) for each in equations]
            return torch.column_stack([point, *tops])[:, plant.dynamics.sources] / (scale * plant.fs)

        for start, end in pairwise(plant.edges.tolist()):
            windows, step = (
                drive.windows(rows) + (steps * (start >= switches))[:, :, None],
                (end - start) / substeps,
            )
            for now in start + np.arange(substeps) * step:
                first = rate(windows, now, state)
                second = rate(windows, now + step / 2, state + step / 2 * first)
                third = rate(windows, now + step / 2, state + step / 2 * second)
                last = rate(windows, now + step, state + step * third)
                state = state + step / 6 * (first + 2 * (second + third) + last)
            if jumps is not None:
                state = state + (steps * (end == switches)) @ jumps / scale
        return state

    def batches(self, rows: Tensor, substeps: int) -> tuple[Tensor, ...]:
        """Autograd keeps every stage's basis, so finer steps mean fewer intervals at a time."""
        return rows.split(max(1, BATCH_ENTRIES // (substeps * max(len(self.weights), 64))))

    def jacobians(self, rows: Tensor, substeps: int) -> Tensor:
        """(rows, order, order)."""
        parts = []
        for batch in self.batches(rows, substeps):
            state = self.states[batch].requires_grad_()
            ends = self.advance(batch, state, substeps).sum(0)
            parts.append(torch.stack([torch.autograd.grad(x, state, retain_graph=True)[0] for x in ends], 1))
        return torch.cat(parts)

    def resolve(self) -> tuple[Tensor, dict[int, Tensor]]:
        """Every interval's Jacobian, and the intervals grouped by the steps that they need."""
        rows = torch.arange(len(self.states) - 1, device=self.states.device)
        jacobians, groups, substeps = self.jacobians(rows, 1), {}, 1
        while len(rows):
            substeps *= 2
            if substeps > MAX_SUBSTEPS:
                raise SolverError(
                    f"The model is too stiff at sample {int(rows[0])} for the rollout's gradient. "
                    "Resample the input at a higher rate."
                )
            finer = self.jacobians(rows, substeps)
            change = (finer - jacobians[rows]).abs().amax((1, 2))
            settled = change < SENSITIVITY_TOLERANCE * (1 + finer.abs().amax((1, 2)))
            jacobians[rows] = finer
            if settled.any():
                groups[substeps] = rows[settled]
            rows = rows[~settled]
        return jacobians, groups


class _Adjoint(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, start: Tensor, weights: Tensor, coefficients: Tensor, plant: Plant, path: Path
    ) -> Tensor:
        ctx.plant, ctx.path = plant, path
        ctx.save_for_backward(weights, coefficients)
        return start.new_tensor(path.states[:, plant.outputs])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        weights, coefficients = (saved.detach() for saved in ctx.saved_tensors)
        intervals = _Intervals(ctx.plant, weights.new_tensor(ctx.path.states), weights, coefficients)
        adjoints = np.zeros_like(ctx.path.states)
        adjoints[:, ctx.plant.outputs] = array(upstream)
        with torch.enable_grad():
            jacobians, groups = intervals.resolve()
            for k, jacobian in reversed(list(enumerate(array(jacobians)))):
                adjoints[k] += adjoints[k + 1] @ jacobian
            carried = weights.new_tensor(adjoints)
            weights.requires_grad_()
            coefficients.requires_grad_(ctx.needs_input_grad[2])
            for substeps, rows in groups.items():
                for batch in intervals.batches(rows, substeps):
                    intervals.advance(batch, intervals.states[batch], substeps).backward(carried[batch + 1])
        gradients = (torch.zeros_like(x) if x.grad is None else x.grad for x in (weights, coefficients))
        return carried[0], *gradients, None, None
