"""The reweighted ℓ1 penalty, on plain matrices."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torchlpv.estimators.base import positive_number, whole_number
from torchlpv.estimators.reduced import posterior
from torchlpv.qp import Solution, Solver, SparseQP, make_solver

# A peak below this many posterior deviations has been pressed to zero: noise alone gives about 1.
ZERO = 0.1
# Reweighting has settled once no weight changes by more than this share.
SETTLED = 0.01


def sparsity_path(
    design: Tensor,
    target: Tensor,
    ridge: Tensor | float,
    constraints: Tensor,
    groups: Tensor,
    penalties: Sequence[float] = (1.0, 3.0, 10.0, 30.0),
    solver: str | Solver = "piqp",
    *,
    reweightings: int = 4,
) -> Tensor:
    """(len(penalties), groups): each group's peak τ, in its RMS posterior deviations, at each penalty γ.

    Minimises ½ ‖design w − target‖² + ½ ridge ‖w‖² + γ Σ τ / (τ_before + `ZERO`), so γ is about the price of
    a group in nats. τ_before starts at the unpenalised peaks and is carried along. The rows are whitened.
    """
    whole_number("reweightings", reweightings, 1)
    count = int(groups.max()) + 1 if len(groups) else 0
    path = design.new_zeros(len(penalties), count)
    if count == 0:
        return path
    weights, factor = posterior(design, target, ridge)
    constraints = constraints * inverse(deviations(factor, constraints, groups, count))[groups, None]
    problem = SparseQP(design, target, ridge, constraints, groups, design.new_ones(count))
    solve, peaks = make_solver(solver).prepare(problem), problem.peaks(weights)
    for step, penalty in enumerate(penalties):
        prices = 2 * positive_number("A penalty", penalty) * problem.penalties
        path[step] = peaks = reweight(solve, prices, peaks, reweightings, ZERO)[0].bounds
    return path


def reweight(
    solve: Callable[[Tensor], Solution], penalties: Tensor, peaks: Tensor, passes: int, floor: float
) -> tuple[Solution, Tensor]:
    """The solution after at most `passes` with ω = 1 / (τ + floor), and the ω that gave it."""
    emphasis = 1 / (peaks + floor)
    solution = solve(penalties * emphasis)
    for _ in range(passes - 1):
        following = 1 / (solution.bounds + floor)
        if ((following - emphasis).abs() <= SETTLED * emphasis).all():
            break
        solution, emphasis = solve(penalties * following), following
    return solution, emphasis


def deviations(factor: Tensor, constraints: Tensor, groups: Tensor, count: int) -> Tensor:
    """(count,): the RMS posterior deviation of each group's constraints, given the precision's `factor`."""
    variances = torch.linalg.solve_triangular(factor, constraints, upper=True, left=False).square().sum(1)
    means = variances.new_zeros(count).scatter_reduce(0, groups, variances, "mean", include_self=False)
    return torch.where(means > 0, means, 1.0).sqrt() * (means > 0)


def inverse(sizes: Tensor) -> Tensor:
    """1 / sizes, and 0 for a group that is identically 0."""
    return (sizes > 0) / torch.where(sizes > 0, sizes, 1.0)
