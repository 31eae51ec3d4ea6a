"""What the differentiable solvers share. Neither library says when it fails, so answers are checked here."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchlpv.errors import SettingError, SolverError
from torchlpv.qp.optimality import optimality
from torchlpv.qp.piqp_solver import PiqpSolver
from torchlpv.qp.polish import polish
from torchlpv.qp.solver import Solver
from torchlpv.qp.standard import StandardQP

REMEDY = "Lower the largest penalties, use fewer nodes, raise max_iterations, or try another solver."
# Screening keeps a multiple of this many rows, so that a layer compiled for one size is used again.
ROW_BLOCK = 32
# A layer that converged leaves a residual far below this, and its answer is worth polishing. One that leaves
# more was cut short or broke down, which the user must hear of.
MARGINAL = 1e-3


class LayerSolver(Solver):
    """A solver on a differentiable layer. It returns no answer whose KKT residual is above `tolerance`.

    An answer that misses narrowly is polished and checked again, and one that still misses is refused.

    A layer's time grows with the cube of the constraints, and most of them have no effect on the solution or
    its gradient. With `screen`, a pass of PIQP finds those and the layer runs without them. Its answer is
    still checked against every constraint, and the whole problem is solved if that check fails.
    """

    differentiable = True

    def __init__(self, tolerance: float = 1e-5, max_iterations: int = 100, screen: bool = True) -> None:
        super().__init__(tolerance, max_iterations)
        if not isinstance(screen, bool):
            raise SettingError(f"screen is {screen!r}. Give true or false.")
        self.screen = screen

    @abstractmethod
    def layer(self, problem: StandardQP) -> Tensor:
        """The library's differentiable answer d (n,), unchecked."""

    def step(self, problem: StandardQP, guess: Tensor) -> Tensor:
        if self.screen and len(problem.rows) > ROW_BLOCK:
            with suppress(SolverError):
                part = _screened(problem, guess)
                if len(part.rows) < len(problem.rows):
                    return self._checked(problem, self._run(part))
        return self._checked(problem, self._run(problem))

    def _run(self, problem: StandardQP) -> Tensor:
        def run(rows: Tensor, *vectors: Tensor) -> Tensor:
            return self.layer(StandardQP(rows, problem.groups, *vectors))

        inputs = (problem.rows, problem.above, problem.below, problem.slopes, problem.curvatures)
        if torch.is_grad_enabled() and any(part.requires_grad for part in inputs):
            return _UnitGradient.apply(self.name, run, *inputs)
        return run(*inputs)

    def _checked(self, problem: StandardQP, step: Tensor) -> Tensor:
        if not step.isfinite().all():
            raise SolverError(f"{self.name} returned NaN or infinite values. {REMEDY}")
        found = optimality(problem, step)
        if found.residual <= self.tolerance:
            return step
        if found.residual <= MARGINAL:
            polished = polish(problem, found.active)
            if polished.isfinite().all() and optimality(problem, polished).residual <= self.tolerance:
                return polished
        raise SolverError(
            f"{self.name} did not reach the optimum: its answer leaves a KKT residual of "
            f"{found.residual:.1e}, and the tolerance is {self.tolerance:.1e}. {REMEDY}"
        )


def _screened(problem: StandardQP, guess: Tensor) -> StandardQP:
    """The problem with the rows that bind, each group's highest, and then those nearest their bounds."""
    found = optimality(problem, PiqpSolver().step(problem, guess))
    highest = torch.minimum(problem.above, problem.below).detach().cpu().numpy() <= 0
    needed = found.binding | highest
    count = ROW_BLOCK * (int(needed.sum()) // ROW_BLOCK + 1)
    rows = torch.as_tensor(np.lexsort((found.slack, ~needed))[:count], device=problem.rows.device)
    return replace(
        problem,
        rows=problem.rows[rows],
        groups=problem.groups[rows],
        above=problem.above[rows],
        below=problem.below[rows],
    )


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
        try:
            found = torch.autograd.grad(ctx.output, wanted, gradient / size, retain_graph=True)
        except RuntimeError as error:
            raise SolverError(f"{ctx.name} could not differentiate the QP ({error}). {REMEDY}") from error
        if size.isfinite() and not all(part.isfinite().all() for part in found):
            raise SolverError(f"{ctx.name} returned a NaN or infinite gradient. {REMEDY}")
        scaled = (size * part for part in found)
        return None, None, *(next(scaled) if part.requires_grad else None for part in ctx.inputs)
