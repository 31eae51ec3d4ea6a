"""The refit without the penalty, with each block's kernel as the prior of a spline."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from math import log

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.bases import Power, Spline, Term
from torchlpv.detection.components.dictionary import Dictionary
from torchlpv.detection.components.expansion import Component
from torchlpv.detection.search.final_fit import FinalFit, settle
from torchlpv.estimators import GridNodes
from torchlpv.estimators.learning.prior import LINEAR_AMPLITUDE, AdditivePrior
from torchlpv.inference.gauss_helmert import Weighting
from torchlpv.kernels import Kernel

# Knots on each axis, and the most functions kept, by a spline's number of variables.
SIZES = {1: (40, 40), 2: (12, 64), 3: (6, 120)}
# A block of more variables than a spline holds is a sum of splines: of three variables up to this size, and
# of two beyond it.
LARGEST_FOR_TRIPLES = 4
# At the evidence's peak a block's prior shrinks it, and the linear terms take up the difference.
WIDENING = log(3.0)
# A function whose prior variance is below this share of the first one's is rounding.
NEGLIGIBLE = 1e-12
# The functions are ranked by their variance at this many points of the data.
POINTS = 500


def refit(weighting: Weighting, prior: AdditivePrior, dictionary: Dictionary) -> FinalFit:
    """f with the structure and the kernels of `prior`, in the `dictionary`'s splines."""
    choice = dict.fromkeys(dictionary.linear(prior.kept), log(LINEAR_AMPLITUDE))
    points = GridNodes(POINTS)(weighting.equation, weighting.points)
    for block, kernel in zip(prior.blocks, prior.curves, strict=True):
        # Beside scheduling variables, the block's other variable only multiplies the splines.
        straight = [j for j in block if dictionary.scheduling and j not in dictionary.scheduling]
        curved = [place for place, j in enumerate(block) if j not in straight]
        size = len(curved)
        if size not in SIZES:
            size = 3 if size <= LARGEST_FOR_TRIPLES else 2
        for places in combinations(curved, size):
            splines = [dictionary.axes[block[place]].spline(SIZES[size][0]) for place in places]
            root = spline_root(kernel.select(places), splines, points)[:, : SIZES[size][1]]
            lengthscales = {spline.variable: prior.lengthscales[spline.variable] for spline in splines}
            choice[Component(Term(tuple(splines)), root, lengthscales)] = WIDENING
            for j in straight:
                term = Term(tuple(sorted([*splines, Power(j, 1)], key=lambda factor: factor.variable)))
                choice[Component(term, root / prior.lengthscales[j], lengthscales)] = WIDENING
    return FinalFit(*settle(weighting, choice), choice)


def spline_root(
    kernel: Kernel, splines: Sequence[Spline], points: Float[Tensor, "points variables"]
) -> Float[Tensor, "functions rank"]:
    """A square root of the kernel's prior on the weights of the splines' product.

    The functions have no mean over the `points`, and those that vary most over them come first.
    """
    sites = [_sites(spline, points) for spline in splines]
    grid = torch.cartesian_prod(*sites).reshape(-1, len(splines))
    variances, values = torch.linalg.eigh(kernel(grid[:, None], grid[None]))
    live = variances > NEGLIGIBLE * variances[-1]
    inverses = (spline.basis(at).inverse().contiguous() for spline, at in zip(splines, sites, strict=True))
    root = reduce(torch.kron, inverses) @ (values[:, live] * variances[live].sqrt())
    functions = Term(tuple(splines)).basis(points) @ root
    # B-splines add up to 1, so a constant is the same number in every weight.
    root, functions = root - functions.mean(0), functions - functions.mean(0)
    return root @ torch.linalg.eigh(functions.T @ functions).eigenvectors.flip(1)


def _sites(spline: Spline, like: Tensor) -> Tensor:
    """Points whose values determine the spline: its knots, and the middle of its two outer pieces."""
    knots = spline.knots
    return like.new_tensor([*knots, (knots[0] + knots[1]) / 2, (knots[-2] + knots[-1]) / 2])
