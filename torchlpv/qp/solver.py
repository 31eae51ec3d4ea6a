"""What every solver of the sparse QP offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Integral, Real
from typing import ClassVar

import torch
from torch import Tensor, nn

from torchlpv.errors import SettingError
from torchlpv.qp.problem import Solution, SparseQP
from torchlpv.qp.standard import StandardQP, whiten


class Solver(nn.Module, ABC):
    """`solver(problem)` gives the `Solution`, or raises a `SolverError` that says why not.

    Where `differentiable` is true, gradients flow from the solution to every real tensor of the problem.
    A new solver implements `step`.
    """

    name: ClassVar[str]
    differentiable: ClassVar[bool]

    def __init__(self, tolerance: float, max_iterations: int) -> None:
        super().__init__()
        if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
            raise SettingError(f"The solver's tolerance is {tolerance!r}. Give a number between 0 and 1.")
        if not isinstance(max_iterations, Integral) or max_iterations < 1:
            raise SettingError(f"max_iterations is {max_iterations!r}. Give a positive whole number.")
        self.tolerance: float = float(tolerance)
        self.max_iterations: int = int(max_iterations)

    def forward(self, problem: SparseQP) -> Solution:
        return self.prepare(problem)(problem.penalties)

    def prepare(self, problem: SparseQP) -> Callable[[Tensor], Solution]:
        """Factor `problem` once. The function returned solves it for any penalties (G,)."""
        with self._gradients():
            whitened = whiten(problem)
        last = torch.zeros_like(whitened.centre)

        def solve(penalties: Tensor) -> Solution:
            nonlocal last
            problem.check_penalties(penalties)
            with self._gradients():
                standard, unit = whitened.standardise(penalties, problem.elastic)
                step = torch.zeros_like(last) if standard is None else unit * self.step(standard, last / unit)
                last = step.detach()
                weights = whitened.weights(step)
                return Solution(weights, problem.peaks(weights))

        return solve

    @abstractmethod
    def step(self, problem: StandardQP, guess: Tensor) -> Tensor:
        """The optimal d (n,) of the standard form. `guess` (n,), the previous answer or 0, may be ignored."""

    def _gradients(self) -> torch.set_grad_enabled:
        return torch.set_grad_enabled(self.differentiable and torch.is_grad_enabled())
