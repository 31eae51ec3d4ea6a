"""The selectors exactly as the paper's appendices pose them, as a check and a baseline for the reduced form.

    python -m scripts.paper.literal [--samples 1000]

times one order selection on the paper's example in both forms. The literal one has an unknown for each
coefficient at each sample, 6,000 in all. It shares the equation with torchlpv, and neither kernel nor solver.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import TypeVar

import numpy as np
import piqp
import torch
from torch import Tensor
from torch.func import jacfwd, vmap

from torchlpv.equations import Equation, NoiseSpectrum, build_equation, error_covariance
from torchlpv.estimators import GridNodes, OrderSelector
from torchlpv.kernels import SquaredExponential
from torchlpv.simulation import simulate_example

LENGTHSCALES = (7.0, 2.0, 7.0, 7.0, 7.0, 7.0)
RIDGE = 1e-3
PENALTY = 10.0
NODES = 50
# In Hz: five times the perturbation's band, which is 100 bins of the paper's 1,000 samples.
BAND = 2.0
# Eigenvalues below this share of the largest are rounding.
NULL_EIGENVALUE = 1e-15
# The reduced form is too quick for one timing to be steady.
REPEATS = 5

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class Problem:
    """An equation on all its samples, with W and the selector's settings. The nodes are among the samples."""

    equation: Equation
    covariance: Tensor  # (R,): the diagonal of W
    nodes: Tensor  # indices of samples
    lengthscales: Tensor
    ridge: float = RIDGE
    penalty: float = PENALTY


@dataclass(frozen=True)
class Comparison:
    literal_seconds: float
    reduced_seconds: float
    difference: float  # the largest difference in a coefficient, over the largest coefficient

    @property
    def ratio(self) -> float:
        return self.literal_seconds / self.reduced_seconds


def paper_problem(samples: int = 1000, seed: int = 0) -> Problem:
    """The paper's example, with W from the true coefficients and white noise of the true size."""
    simulation = simulate_example(seed=seed, samples=samples)
    equation = build_equation(simulation.data, 1, 3, band=BAND, decimate=False)
    truth = torch.as_tensor(simulation.system.gradient(equation.trajectory.numpy()))
    covariance = error_covariance(equation, truth, NoiseSpectrum(simulation.deviations[0] ** 2)).diagonal()
    nodes = GridNodes(NODES)(equation, torch.arange(len(truth)))
    return Problem(equation, covariance, nodes, torch.tensor(LENGTHSCALES).double())


def curl_free(x: Tensor, y: Tensor, lengthscales: Tensor) -> Tensor:
    """K_curl(x, y), (..., nx, nx), of the squared exponential."""
    slope = (x - y) / lengthscales**2
    value = torch.exp(-0.5 * (slope * (x - y)).sum(-1))
    return value[..., None, None] * (torch.diag(lengthscales**-2) - slope[..., :, None] * slope[..., None, :])


def literal_gram(points: Tensor, lengthscales: Tensor) -> Tensor:
    """(N nx, N nx): K_curl between all the points (N, nx), the coefficient varying fastest."""
    matrix = points.new_empty(*points.shape, *points.shape)
    for row, point in zip(matrix, points, strict=True):
        row.copy_(curl_free(point, points, lengthscales).transpose(0, 1))
    return matrix.view(points.numel(), -1)


def literal_eigendecomposition(problem: Problem) -> tuple[Tensor, Tensor]:
    """Only build the literal Gram matrix and find its eigenvalues and eigenvectors."""
    return torch.linalg.eigh(literal_gram(problem.equation.trajectory, problem.lengthscales))


def literal_order_selection(problem: Problem) -> Tensor:
    """Appendix A, with the Gram matrix factored. Returns the coefficients at the samples, (N, nx)."""
    points = problem.equation.trajectory
    values = _factor(*literal_eigendecomposition(problem)).view(*points.shape, -1)
    bounded = values[problem.nodes] * points.abs().amax(0)[:, None]
    return values @ _solve(problem, values, bounded)


def literal_scheduling_selection(problem: Problem) -> Tensor:
    """Appendix B likewise, with no normalisation. Returns the coefficients at the samples, (N, nx)."""
    points = problem.equation.trajectory
    nodes, size = points[problem.nodes], points.shape[1]
    kernel = partial(curl_free, lengthscales=problem.lengthscales)

    def table(function: Callable[[Tensor, Tensor], Tensor], left: Tensor) -> Tensor:
        return vmap(vmap(function, (None, 0)), (0, None))(left, nodes)

    mixed = torch.einsum("tsjkl->tjskl", table(jacfwd(kernel, 1), points)).reshape(points.numel(), -1)
    both = torch.einsum("tsjkla->tjaskl", table(jacfwd(jacfwd(kernel, 1), 0), nodes))
    top = torch.cat([literal_gram(points, problem.lengthscales), mixed], 1)
    matrix = torch.cat([top, torch.cat([mixed.T, both.reshape(mixed.shape[1], -1)], 1)])
    features = _factor(*torch.linalg.eigh(matrix))
    values = features[: points.numel()].view(*points.shape, -1)
    jacobians = features[points.numel() :].view(len(nodes), size, size, -1)
    bounded = torch.stack([jacobians[:, j, k] for j, k in combinations_with_replacement(range(size), 2)], 1)
    return values @ _solve(problem, values, bounded)


@torch.no_grad()
def reduced_order_selection(problem: Problem) -> Tensor:
    """torchlpv's answer to the problem of `literal_order_selection`."""
    selector = OrderSelector(
        SquaredExponential(problem.lengthscales),
        problem.ridge,
        problem.penalty,
        nodes=lambda _, points: points[problem.nodes],
        normalise="range",
    )
    return selector(problem.equation, problem.covariance).fit.coefficients()


def compare_order_selection(samples: int = 1000, seed: int = 0) -> Comparison:
    """Time both forms, from the same equation to the coefficients at all its samples."""
    problem = paper_problem(samples, seed)
    runs = [timed(lambda: reduced_order_selection(problem)) for _ in range(REPEATS)]
    literal, seconds = timed(lambda: literal_order_selection(problem))
    difference = (literal - runs[0][0]).abs().max() / literal.abs().max()
    return Comparison(seconds, float(np.median([run[1] for run in runs])), float(difference))


def timed(work: Callable[[], Answer]) -> tuple[Answer, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _factor(values: Tensor, vectors: Tensor) -> Tensor:
    live = values > NULL_EIGENVALUE * values[-1]
    return vectors[:, live] * values[live].sqrt()


def _solve(problem: Problem, values: Tensor, bounded: Tensor) -> Tensor:
    """The w of the epigraph form, where c = values w, and |bounded[:, g] w| ≤ τ_g at every node."""
    equation, weights = problem.equation, problem.covariance.rsqrt()
    design = weights[:, None] * equation.rows(torch.einsum("tj,tjr->tr", equation.directions, values))
    target = weights * equation.rows(equation.target)
    nodes, groups, rank = bounded.shape
    # The cost is whitened first: the solver cannot cope with its condition number of 1e12 or so.
    left, singular, right = torch.linalg.svd(torch.cat([design, problem.ridge**0.5 * torch.eye(rank)]), False)
    unwhiten, centre = right.T / singular, left[: len(design)].T @ target
    rows = bounded.reshape(-1, rank) @ unwhiten
    slack = -torch.eye(groups).repeat(nodes, 1)
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-12
    solver.setup(
        P=np.asfortranarray(np.diag([2.0] * rank + [0.0] * groups)),
        c=np.array([0.0] * rank + [problem.penalty] * groups),
        G=np.asfortranarray(torch.cat([torch.cat([rows, slack], 1), torch.cat([-rows, slack], 1)])),
        h_u=torch.cat([-rows @ centre, rows @ centre]).numpy(),
    )
    if (status := solver.solve()) != piqp.PIQP_SOLVED:
        raise RuntimeError(f"PIQP stopped with {status.name} on the literal form.")
    return unwhiten @ (centre + torch.tensor(solver.result.x[:rank]))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--samples", type=int, default=1000)
    found = compare_order_selection(parser.parse_args().samples)
    print(f"literal {found.literal_seconds:.3g} s, reduced {found.reduced_seconds:.3g} s")
    print(f"the reduced form is {found.ratio:.0f} times faster")
    print(f"the coefficients differ by {found.difference:.1e} of the largest")


if __name__ == "__main__":
    main()
