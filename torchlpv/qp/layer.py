"""What the differentiable solvers share. Neither library says when it fails, so answers are checked here."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchlpv.errors import SolverError
from torchlpv.qp.solver import Solver
from torchlpv.qp.standard import StandardQP

REMEDY = "Lower the largest penalties, use fewer nodes, raise max_iterations, or try another solver."


class LayerSolver(Solver):
    """A solver on a differentiable layer. It refuses an answer whose KKT residual is above `tolerance`."""

    differentiable = True

    def __init__(self, tolerance: float = 1e-5, max_iterations: int = 100) -> None:
        super().__init__(tolerance, max_iterations)

    @abstractmethod
    def layer(self, problem: StandardQP) -> Tensor:
        """The library's differentiable answer d (n,), unchecked."""

    def step(self, problem: StandardQP, guess: Tensor) -> Tensor:
        def run(rows: Tensor, *vectors: Tensor) -> Tensor:
            return self.layer(StandardQP(rows, problem.groups, *vectors))

        inputs = (problem.rows, problem.above, problem.below, problem.slopes, problem.curvatures)
        if torch.is_grad_enabled() and any(part.requires_grad for part in inputs):
            step = _UnitGradient.apply(self.name, run, *inputs)
        else:
            step = run(*inputs)
        if not step.isfinite().all():
            raise SolverError(f"{self.name} returned NaN or infinite values. {REMEDY}")
        residual = kkt_residual(problem, step)
        if not residual <= self.tolerance:
            raise SolverError(
                f"{self.name} did not reach the optimum: its answer leaves a KKT residual of {residual:.1e}, "
                f"and the tolerance is {self.tolerance:.1e}. {REMEDY}"
            )
        return step


@torch.no_grad()
def kkt_residual(problem: StandardQP, step: Tensor) -> float:
    """How far `step`, with the tightest bounds that it allows, is from meeting the optimality conditions.

    The layers return no multipliers, so the non-negative ones that meet the conditions best are fitted.
    """
    from scipy.optimize import nnls

    matrix, room = (part.detach().cpu().numpy() for part in problem.inequalities())
    d, slopes, curvatures = (x.detach().cpu().numpy() for x in (step, problem.slopes, problem.curvatures))
    rows, members = matrix[:, : len(d)], -matrix[:, len(d) :]
    excess = rows @ d - room
    bounds = np.where(members > 0, excess[:, None], -np.inf).max(axis=0)
    slack = members @ bounds - excess
    # A group's multipliers add up to its slope. Where that is large, errors count relative to it.
    totals = slopes + curvatures * bounds
    weights = 1 / np.maximum(totals, 1.0)
    system = np.vstack([rows.T, (members * weights).T, slack * (members @ weights)])
    try:
        return nnls(system, np.concatenate([-d, totals * weights, [0.0]]), maxiter=30 * len(room))[1]
    except RuntimeError:
        return float("inf")


class _UnitGradient(torch.autograd.Function):
    """Runs a layer's backward pass on a gradient of length 1, because diffcp takes a small one for 0."""

    @staticmethod
    def forward(ctx: Any, name: str, run: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
        ctx.name = name
        ctx.inputs = [part.detach().requires_grad_(part.requires_grad) for part in inputs]
        with torch.enable_grad():
            ctx.output = run(*ctx.inputs)
        return ctx.output.detach()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        size = gradient.norm()
        if size == 0:
            return (None,) * (2 + len(ctx.inputs))
        wanted = [part for part in ctx.inputs if part.requires_grad]
        found = torch.autograd.grad(ctx.output, wanted, gradient / size, retain_graph=True)
        if size.isfinite() and not all(part.isfinite().all() for part in found):
            raise SolverError(f"{ctx.name} returned a NaN or infinite gradient. {REMEDY}")
        scaled = (size * part for part in found)
        return None, None, *(next(scaled) if part.requires_grad else None for part in ctx.inputs)
