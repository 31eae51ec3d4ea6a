"""The Levenberg–Marquardt loop, which every nonlinear least-squares fit uses.

The loop knows a problem only through its `Linearisation`. `least_squares` supplies one for a plain vector of
residuals, and the fit to the free run has its own, which eliminates the starting states.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
from scipy.linalg import lapack

# Marquardt's damping climbs this ladder until a step lowers the cost, and comes down a rung at each step.
DAMPINGS = (0.0, 1e-7, 1e-5, 1e-3, 3e-2, 1.0, 30.0, 1e3)


class Status(Enum):
    """Why a fit stopped. Each value completes the sentence "The fit stopped because …"."""

    CONVERGED = "it converged"
    NO_DESCENT = "no step lowered the error any further"
    OUT_OF_STEPS = "it reached its limit of steps"
    UNDEFINED = "its derivatives overflowed"
    DIVERGED = "its first run diverged"


class Linearisation(Protocol):
    """A least-squares problem, linearised about one point."""

    @property
    def usable(self) -> bool:
        """Whether its derivatives are finite."""

    @property
    def negligible(self) -> float:
        """The fall of the cost below which a step is not worth taking."""

    def step(self, damping: float) -> tuple[Any, float]:
        """The damped Gauss–Newton step, and the fall of the cost that it promises."""

    def after(self, step: Any) -> Self | None:
        """The problem about the point after this step, or None if the cost is no lower there."""


L = TypeVar("L", bound=Linearisation)


@dataclass(frozen=True, eq=False)
class Solution(Generic[L]):
    """The problem about its `last` usable point, why the loop stopped, and how many `steps` it took."""

    last: L
    status: Status
    steps: int


def levenberg_marquardt(
    start: L,
    most_steps: int,
    watch: Callable[[L], None] | None = None,
    dampings: Sequence[float] = DAMPINGS,
) -> Solution[L]:
    """Descend from `start`, on the ladder of these `dampings`. `watch` is called after each step."""
    present, rung = start, 0
    if not start.usable:
        return Solution(start, Status.UNDEFINED, 0)
    for steps in range(most_steps):
        rung, following = max(rung - 1, 0), None
        if rung and present.step(0.0)[1] < present.negligible:
            return Solution(present, Status.CONVERGED, steps)
        while following is None:
            step, promised = present.step(dampings[rung])
            if promised < present.negligible:
                return Solution(present, Status.NO_DESCENT if rung else Status.CONVERGED, steps)
            if (following := present.after(step)) is None and (rung := rung + 1) == len(dampings):
                return Solution(present, Status.NO_DESCENT, steps)
        if not following.usable:
            return Solution(present, Status.UNDEFINED, steps)
        present = following
        if watch:
            watch(present)
    return Solution(present, Status.OUT_OF_STEPS, most_steps)


def damped(gram: np.ndarray, damping: float) -> np.ndarray:
    """The matrix with its diagonal raised by the share `damping`, and by enough to survive rounding."""
    found = gram.copy()
    found.flat[:: len(gram) + 1] += np.abs(gram.diagonal()) * (damping + 1e-13) + 1e-300
    return found


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """matrix⁻¹ right, for a matrix that is positive definite but for rounding."""
    if not right.size:
        return np.zeros_like(right)
    _, found, failed = lapack.dposv(matrix, right)
    return np.linalg.lstsq(matrix, right, rcond=None)[0] if failed else found


def bounded_step(matrix: np.ndarray, slope: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The step that minimises stepᵀ matrix step / 2 − slopeᵀ step between bounds that enclose 0.

    This is the active-set method for quadratic programs. It heads for the minimum, holds each
    entry at the bound that it meets, and lets it go again once the others have turned its slope inwards.
    """
    step, free, releases = np.zeros(len(slope)), np.ones(len(slope), bool), 0
    move = solve(matrix, slope)
    while True:
        if (beyond := (step + move < lower) | (step + move > upper)).any():
            limits = np.where(move > 0, upper, lower)
            shares = np.where(beyond, (limits - step) / np.where(beyond, move, 1.0), np.inf)
            met = int(shares.argmin())
            step = (step + shares[met] * move).clip(lower, upper)
            step[met], free[met] = limits[met], False
        else:
            step = step + move
            # Rounding could make the releases go round in a circle, so they are counted.
            if free.all() or releases == len(slope):
                return step
            pull = slope - matrix @ step
            inwards = ~free & np.where(pull > 0, step < upper, (pull < 0) & (step > lower))
            if not inwards.any():
                return step
            free[np.argmax(inwards * np.abs(pull) / np.sqrt(matrix.diagonal()))] = True
            releases += 1
        move = np.zeros(len(slope))
        move[free] = solve(matrix[np.ix_(free, free)], (slope - matrix @ step)[free])


@dataclass(frozen=True, eq=False)
class VectorProblem:
    """The arguments of `least_squares`. The cost is half the sum of the squared `residual`."""

    residual: Callable[[np.ndarray], np.ndarray]
    jacobian: Callable[[np.ndarray, np.ndarray], np.ndarray]  # at a point, given the residual there
    lower: np.ndarray
    upper: np.ndarray
    longest_step: np.ndarray | float
    tolerance: float


class VectorLinearisation:
    """A `VectorProblem` about the point `x`, where its residual is `residual`."""

    def __init__(self, problem: VectorProblem, x: np.ndarray, residual: np.ndarray) -> None:
        self.problem, self.x, self.residual = problem, x, residual
        with np.errstate(all="ignore"):
            self.cost, jacobian = float(residual @ residual) / 2, problem.jacobian(x, residual)
            self._gram, self._slope = jacobian.T @ jacobian, -residual @ jacobian
        self.usable = bool(np.isfinite(self._gram).all() and np.isfinite(self._slope).all())
        self.negligible = problem.tolerance * self.cost + 1e-300

    def step(self, damping: float) -> tuple[np.ndarray, float]:
        problem = self.problem
        lower = np.maximum(problem.lower - self.x, -problem.longest_step)
        upper = np.minimum(problem.upper - self.x, problem.longest_step)
        step = bounded_step(damped(self._gram, damping), self._slope, lower, upper)
        return step, float(step @ (self._slope - self._gram @ step / 2))

    def after(self, step: np.ndarray) -> "VectorLinearisation | None":
        x = (self.x + step).clip(self.problem.lower, self.problem.upper)
        with np.errstate(all="ignore"):
            residual = self.problem.residual(x)
            is_lower = residual @ residual / 2 < self.cost
        return VectorLinearisation(self.problem, x, residual) if is_lower else None


def least_squares(
    residual: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray, np.ndarray], np.ndarray],
    start: np.ndarray,
    *,
    most_steps: int,
    tolerance: float,
    lower: np.ndarray | float = -np.inf,
    upper: np.ndarray | float = np.inf,
    longest_step: np.ndarray | float = np.inf,
) -> Solution[VectorLinearisation]:
    """The nearest minimum of ‖residual(x)‖². No step moves an entry by more than `longest_step`.

    `jacobian` takes x and the residual there. The fit has converged when a step promises to remove less than
    the share `tolerance` of the squared residual.
    """
    blank = np.zeros(len(start))
    problem = VectorProblem(residual, jacobian, lower + blank, upper + blank, longest_step, tolerance)
    start = np.clip(start, lower, upper)
    return levenberg_marquardt(VectorLinearisation(problem, start, residual(start)), most_steps)
