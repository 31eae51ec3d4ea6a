"""Bayesian ridge regression against the dense formulas for a Gaussian."""

import numpy as np
import pytest
import torch
from jaxtyping import TypeCheckError
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from torchlpv.errors import SolverError
from torchlpv.inference.gaussian import Posterior, factorise, half_log_det, plain_breakdowns, whiten_all

GENERATOR = np.random.default_rng(0)
DESIGN, TARGET = GENERATOR.normal(size=(12, 4)), GENERATOR.normal(size=12)
BLOCKS = [root @ root.T for root in (GENERATOR.normal(size=(n, 2 * n)) for n in (5, 7))]
NOISE = block_diag(*BLOCKS)
RIDGE = 0.3


@pytest.mark.parametrize("solve", ["gram", "rows"])
def test_the_posterior_and_the_evidence_are_those_of_the_joint_gaussian(solve):
    factors = [factorise(torch.tensor(block)) for block in BLOCKS]
    design, target = (whiten_all(factors, torch.tensor(x)) for x in (DESIGN, TARGET))
    if solve == "gram":
        prior = np.array([0.1, 1.0, 3.0, 20.0])
        scales = torch.tensor(prior).sqrt()
        posterior = Posterior.from_gram(design.T @ design, target @ design, scales)
    else:
        prior, scales = np.full(4, 1 / RIDGE), torch.ones(4).double()
        posterior = Posterior.from_rows(design, target, RIDGE)

    marginal = DESIGN * prior @ DESIGN.T + NOISE
    gain = prior[:, None] * DESIGN.T @ np.linalg.inv(marginal)
    covariance = np.diag(prior) - gain @ DESIGN * prior
    weights, spread = posterior.weights * scales, posterior.spread(torch.tensor(DESIGN) * scales)
    np.testing.assert_allclose(weights, gain @ TARGET)
    np.testing.assert_allclose(posterior.covariance() * torch.outer(scales, scales), covariance)
    np.testing.assert_allclose(spread @ spread.T, DESIGN @ covariance @ DESIGN.T)

    cost = (target - design @ weights).square().sum() / 2 + posterior.occam + half_log_det(factors)
    assert -float(cost) - 6 * np.log(2 * np.pi) == pytest.approx(
        multivariate_normal(cov=marginal).logpdf(TARGET)
    )


def test_rows_stay_accurate_where_the_normal_equations_would_not():
    design = torch.tensor(np.vander(np.linspace(0, 1, 40), 12))
    assert torch.linalg.cond(design.T @ design) > 1e15
    weights = Posterior.from_rows(design, design.sum(1), 1e-28).weights
    np.testing.assert_allclose(weights, 1.0, atol=1e-6)


def test_the_weights_pass_gradients_to_the_design_and_the_ridge():
    inputs = torch.tensor(DESIGN, requires_grad=True), torch.tensor(RIDGE).double().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda design, ridge: Posterior.from_rows(design, torch.tensor(TARGET), ridge).weights, inputs
    )


def test_a_matrix_that_only_rounding_spoils_is_factorised():
    singular = torch.tensor(DESIGN @ DESIGN.T)
    factor = factorise(singular)
    torch.testing.assert_close(factor @ factor.T, singular, rtol=0, atol=1e-8)


def test_an_indefinite_matrix_is_an_error_with_a_remedy():
    indefinite = torch.tensor([[1.0, 2.0], [2.0, 1.0]])
    with pytest.raises(SolverError, match="lower na and nb"):
        factorise(indefinite)
    with pytest.raises(SolverError, match="lower na and nb"), plain_breakdowns():
        torch.linalg.cholesky(indefinite)


def test_shapes_are_checked_while_testing():
    with pytest.raises(TypeCheckError, match="target"):
        Posterior.from_rows(torch.tensor(DESIGN), torch.tensor(TARGET[1:]))
