"""What learning minimises: negative log likelihoods of the equation's rows, in nats.

The cost eᵀ W⁻¹ e + ridge ‖w‖² is twice the negative log posterior under the prior w ~ N(0, I / ridge).
"""

import math
from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.equations import Equation
from torchlpv.errors import SettingError
from torchlpv.estimators.base import whole_number
from torchlpv.estimators.fit import Fit
from torchlpv.estimators.lpv import LPVEstimator
from torchlpv.estimators.reduced import Covariance, Reduced
from torchlpv.estimators.selectors import Selection, Selector
from torchlpv.inference.gaussian import Posterior

# Each fold costs one solve of the QP, and with two a fit would see only half of the rows.
FOLDS = 3


@dataclass(frozen=True, eq=False)
class Score:
    """A differentiable `loss`, with the `fit` that gave it and, for a selector, its `selection`."""

    loss: Float[Tensor, ""]
    fit: Fit
    selection: Selection | None = None


def evidence_loss(estimator: LPVEstimator, equation: Equation, covariance: Covariance = None) -> Score:
    """The negative log marginal likelihood, which is exact for the estimator without a sparsity penalty."""
    if not isinstance(estimator, LPVEstimator) or estimator.constants:
        raise SettingError(
            "evidence_loss takes an LPVEstimator without constants, which have no prior. "
            "For a selector, use laplace_loss or held_out_loss."
        )
    reduced = estimator.reduce(equation, covariance)
    posterior = Posterior.from_rows(reduced.design, reduced.target, estimator.ridge)
    return Score(_misfit(reduced, posterior.weights) + posterior.occam, reduced.fit(posterior.weights))


def laplace_loss(selector: Selector, equation: Equation, covariance: Covariance = None) -> Score:
    """The negative log of Laplace's evidence at the selector's solution.

    A sparsity penalty has no curvature and no known normaliser, so the Gaussian that pulls as hard at the
    solution stands in for it. As the penalties go to 0, this becomes `evidence_loss`.
    """
    reduced = _differentiable(selector).reduce(equation, covariance)
    selection = selector.solve(reduced)
    weights, pull = selection.solution.weights, _pull(selection, selector.threshold)
    posterior = _about(weights, torch.cat([reduced.design, pull]), selector.ridge)
    prior = _about(torch.zeros_like(weights), pull, selector.ridge)
    occam = posterior.occam - prior.occam + (pull @ weights).square().sum() / 2
    return Score(_misfit(reduced, weights) + occam, selection.fit, selection)


def held_out_loss(
    selector: Selector, equation: Equation, covariance: Covariance = None, folds: int = FOLDS
) -> Score:
    """The negative log likelihood of each of the `folds` of whitened rows, given the others.

    The prediction is the selector's solution on the others, with the spread of `laplace_loss`'s posterior.
    Row i is in fold i mod `folds`. The score's fit and selection are those without the last fold.
    """
    reduced = _differentiable(selector).reduce(equation, covariance)
    count = len(reduced.target)
    if whole_number("folds", folds, 2) > count:
        raise SettingError(f"folds is {folds}, and the equation has only {count} rows. Give fewer.")
    total = _normaliser(reduced)
    for fold in range(folds):
        held = torch.arange(count, device=reduced.target.device) % folds == fold
        seen = replace(reduced, design=reduced.design[~held], target=reduced.target[~held])
        selection = selector.solve(seen)
        weights, pull = selection.solution.weights, _pull(selection, selector.threshold)
        spread = _about(weights, torch.cat([seen.design, pull]), selector.ridge).spread(reduced.design[held])
        # The prediction's error is spread · w + noise, so its likelihood is the evidence of that regression.
        error = reduced.target[held] - reduced.design[held] @ weights
        explained = Posterior.from_rows(spread, error)
        total = total + (spread @ explained.weights - error).square().sum() / 2 + explained.occam
    return Score(total, selection.fit, selection)


def _differentiable(selector: Selector) -> Selector:
    if not isinstance(selector, Selector):
        raise SettingError("This loss takes a selector. For an LPVEstimator, use evidence_loss.")
    learning = torch.is_grad_enabled() and any(part.requires_grad for part in selector.parameters())
    if learning and not selector.solver.differentiable:
        raise SettingError(
            f"solver={selector.solver.name} passes no gradients, so the loss's would be wrong. "
            "Use cvxpylayers or qpth, or evaluate the loss under torch.no_grad()."
        )
    return selector


def _pull(selection: Selection, floor: float) -> Tensor:
    """Rows B such that ‖B w‖² has the penalties' slope at the solution: γ τ becomes γ τ² / (2 τ̂).

    A group's mean square stands in for τ², and `floor` keeps the pull on a zeroed group finite.
    """
    problem = selection.problem
    stiffness = problem.penalties / (2 * (selection.solution.bounds + floor))
    stiffness = stiffness if problem.elastic is None else stiffness + problem.elastic
    sizes = torch.bincount(problem.groups, minlength=len(stiffness))
    return (stiffness / sizes).sqrt()[problem.groups, None] * problem.constraints


def _about(weights: Tensor, rows: Tensor, ridge: Tensor) -> Posterior:
    """The Gaussian about `weights` with the precision rowsᵀ rows + ridge I."""
    return replace(Posterior.from_rows(rows, rows.new_zeros(len(rows)), ridge), weights=weights)


def _misfit(reduced: Reduced, weights: Tensor) -> Tensor:
    """The negative log likelihood of these weights."""
    return (reduced.design @ weights - reduced.target).square().sum() / 2 + _normaliser(reduced)


def _normaliser(reduced: Reduced) -> Tensor:
    return (reduced.log_det + len(reduced.target) * math.log(2 * math.pi)) / 2
