"""A kernel estimate as the polynomial terms of a `Model`."""

from collections.abc import Sequence
from heapq import heappop, heappush
from math import sqrt

import torch
from torch import Tensor

from torchlpv.bases import Power, Term
from torchlpv.estimators import Fit, GridNodes, Reduced
from torchlpv.inference.gaussian import Posterior
from torchlpv.kernels import partials

# A block gets at most this many monomials, and none whose Taylor weight in the kernel is below the second.
MAX_TERMS = 600
LIGHTEST = 1e-9
# Higher powers are numerically the same function on [−1, 1].
MAX_DEGREE = 24
# Each further factor lowers a monomial's weight at least this much, so that the low degrees come first.
SLOWEST_DECAY = 0.7
# The polynomial meets the estimate at this many points along the trajectory, and as many between those.
POINTS = 200
# Points between are scattered by this share of the ranges: a trajectory may lie in a plane.
SCATTER = 0.03
# The trajectory's own points count this much more: the model is used there.
EMPHASIS = 100.0
# Monomials on [−1, 1] are nearly dependent. Directions weaker than this would only add cancellation.
WEAKEST = 1e-11


def as_terms(
    reduced: Reduced,
    ridge: float,
    blocks: Sequence[Sequence[int]],
    linear: Sequence[int],
    centre: Tensor,
    scale: Tensor,
    lengthscales: Sequence[float],
) -> tuple[tuple[Term, ...], Tensor]:
    """Terms in (p − centre) / scale whose gradient is the estimate of `reduced`, with no constant term.

    Also their weights, (terms, 1 + rank): the mean, and then the columns of the posterior's spread.
    """
    posterior = Posterior.from_rows(reduced.design, reduced.target, ridge)
    mean, steps = posterior.weights, posterior.spread()
    fits = [reduced.fit(mean), *(reduced.fit(mean + step) for step in steps.T)]
    expansions = _columns([fit.expansion for fit in fits], torch.zeros_like(reduced.constant_spread[:1]))
    constants = _columns([fit.constants for fit in fits], reduced.constant_spread)
    terms = [Term((Power(j, 1),)) for j in linear]
    weights = [(scale[:, None] * constants)[list(linear)]]
    points = _covering(fits[0], scale)
    standard = (points - centre) / scale
    for block in blocks:
        monomials = _monomials({j: float(scale[j]) / lengthscales[j] for j in block})
        design = torch.cat([torch.cat([term.basis(standard, (j,)) for term in monomials], 1) for j in block])
        slopes = fits[0].span.against(partials(points, [(j,) for j in block])).T @ expansions
        wanted = scale[list(block)].repeat_interleave(len(points))[:, None] * slopes
        emphasis = (
            points.new_tensor([EMPHASIS, 1.0]).repeat_interleave(len(points) // 2).repeat(len(block))[:, None]
        )
        left, singular, right = torch.linalg.svd(emphasis * design, full_matrices=False)
        live = singular > WEAKEST * singular[0]
        terms += monomials
        weights.append(right[live].T @ (left[:, live].T @ (emphasis * wanted) / singular[live, None]))
    return tuple(terms), torch.cat(weights)


def _columns(values: list[Tensor], further: Tensor) -> Tensor:
    """The first of the `values`, how the others differ from it, and then the `further` columns."""
    matrix = torch.stack(values, 1)
    return torch.cat([matrix[:, :1], matrix[:, 1:] - matrix[:, :1], further.expand(len(matrix), -1)], 1)


def _covering(fit: Fit, scale: Tensor) -> Tensor:
    along = GridNodes(POINTS)(fit.span.equation, fit.span.points)
    generator = torch.Generator().manual_seed(0)
    shares = torch.rand(len(along), 1, generator=generator).to(along)
    between = along.lerp(along[torch.randperm(len(along), generator=generator)], shares)
    return torch.cat(
        [along, between + SCATTER * scale * torch.randn(along.shape, generator=generator).to(along)]
    )


def _monomials(spans: dict[int, float]) -> list[Term]:
    """The quadratic monomials, and the heaviest others. `spans` are the half ranges in lengthscales."""
    chosen: list[tuple[int, ...]] = []
    waiting: list[tuple[bool, float, tuple[int, ...]]] = [(False, -1.0, ())]
    while waiting:
        optional, weight, product = heappop(waiting)
        if optional and (len(chosen) > MAX_TERMS or -weight < LIGHTEST):
            break
        chosen.append(product)
        for j in (j for j in spans if j >= max(product, default=0) and product.count(j) < MAX_DEGREE):
            decay = min(spans[j] / sqrt(product.count(j) + 1), SLOWEST_DECAY)
            heappush(waiting, (len(product) >= 2, weight * decay, (*product, j)))
    return [Term(tuple(Power(j, p.count(j)) for j in sorted(set(p)))) for p in chosen[1:]]
