"""The reweighted ℓ1 penalty of Candès, Wakin and Boyd, along a path of rising penalties."""

from collections.abc import Callable, Iterator, Sequence

import torch
from jaxtyping import Float, Int
from torch import Tensor

from torchlpv.estimators.base import positive_number, whole_number
from torchlpv.inference.gaussian import Posterior
from torchlpv.qp import Solution, Solver, SparseQP, make_solver

# A peak below this many posterior deviations has been pressed to zero: noise alone gives about 1.
ZERO = 0.1
# Reweighting has settled once no weight changes by more than this share.
SETTLED = 0.01
# A path that is to decide a structure. Its penalties are in nats for each group, and the far end leaves only
# the strongest. A QP's time grows with the cube of its nodes.
PENALTIES = (1.0, 3.0, 10.0, 30.0, 100.0, 300.0)
NODES, REWEIGHTINGS = 20, 3


def sparsity_path(
    design: Float[Tensor, "rows n"],
    target: Float[Tensor, " rows"],
    ridge: Tensor | float,
    constraints: Float[Tensor, "constraints n"],
    groups: Int[Tensor, " constraints"],
    penalties: Sequence[float] = (1.0, 3.0, 10.0, 30.0),
    solver: str | Solver = "piqp",
    *,
    reweightings: int = 4,
) -> Float[Tensor, "penalties groups"]:
    """Each group's peak τ, in its RMS posterior deviations, at each penalty γ.

    Minimises ½ ‖design w − target‖² + ½ ridge ‖w‖² + γ Σ τ / (τ_before + `ZERO`), so γ is about the price of
    a group in nats. τ_before starts at the unpenalised peaks and is carried along. The rows are whitened.
    """
    whole_number("reweightings", reweightings, 1)
    count = int(groups.max()) + 1 if len(groups) else 0
    path = design.new_zeros(len(penalties), count)
    if count == 0:
        return path
    plain = Posterior.from_rows(design, target, ridge)
    constraints = constraints * inverse(deviations(plain, constraints, groups, count))[groups, None]
    problem = SparseQP(design, target, ridge, constraints, groups, design.new_ones(count))
    factors = [2 * positive_number("A penalty", penalty) for penalty in penalties]
    steps = walk(problem, make_solver(solver), problem.peaks(plain.weights), factors, reweightings, ZERO)
    for step, (solution, _) in enumerate(steps):
        path[step] = solution.bounds
    return path


def walk(
    problem: SparseQP, solver: Solver, peaks: Tensor, factors: Sequence[float], passes: int, floor: float
) -> Iterator[tuple[Solution, Tensor]]:
    """The solution and its ω at each multiple of the problem's penalties. With no `passes`, ω is 1."""
    solve = solver.prepare(problem)
    for factor in factors:
        penalties = factor * problem.penalties
        step = (
            reweight(solve, penalties, peaks, passes, floor)
            if passes
            else (solve(penalties), torch.ones_like(peaks))
        )
        peaks = step[0].bounds
        yield step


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


def deviations(posterior: Posterior, constraints: Tensor, groups: Tensor, count: int) -> Tensor:
    """(count,): the RMS posterior deviation of each group's constraints."""
    variances = posterior.spread(constraints).square().sum(1)
    means = variances.new_zeros(count).scatter_reduce(0, groups, variances, "mean", include_self=False)
    return torch.where(means > 0, means, 1.0).sqrt() * (means > 0)


def inverse(sizes: Tensor) -> Tensor:
    """1 / sizes, and 0 for a group that is identically 0."""
    return (sizes > 0) / torch.where(sizes > 0, sizes, 1.0)
