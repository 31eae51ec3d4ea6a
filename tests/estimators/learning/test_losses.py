import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal

from torchlpv.equations import build_equation
from torchlpv.errors import SettingError
from torchlpv.estimators import GridNodes, LPVEstimator, OrderSelector
from torchlpv.estimators.learning import evidence_loss, held_out_loss, laplace_loss
from torchlpv.kernels import SquaredExponential
from torchlpv.simulation import example

LENGTHSCALES, AMPLITUDE, RIDGE = np.array([1.5, 2.0, 3.0]), 2.0, 0.5


@pytest.fixture(scope="module")
def equation():
    return build_equation(example("duffing", samples=300), 1, 0).standardised()


@pytest.fixture(scope="module")
def variances(equation):
    return equation.target.var() * torch.linspace(0.01, 0.05, equation.size, dtype=torch.float64)


@pytest.fixture(scope="module")
def marginal(equation, variances):
    """The rows and their covariance, from the curl-free kernel written out."""
    p, q = equation.trajectory.numpy() / LENGTHSCALES, equation.directions.numpy() / LENGTHSCALES
    d = p[:, None] - p
    along = np.einsum("sj,stj->st", q, d) * np.einsum("tj,stj->st", q, d)
    gram = AMPLITUDE**2 * np.exp(-0.5 * (d**2).sum(2)) * (q @ q.T - along)
    rows = equation.rows(torch.eye(len(p), dtype=torch.float64)).numpy()
    return rows @ equation.target.numpy(), rows @ gram @ rows.T / RIDGE + np.diag(variances.numpy())


def kernel():
    return SquaredExponential(LENGTHSCALES.tolist(), AMPLITUDE)


def selector(penalty, solver="piqp"):
    return OrderSelector(kernel(), RIDGE, penalty, nodes=GridNodes(5), solver=solver)


def surprise(values, covariance):
    return -multivariate_normal(cov=covariance).logpdf(values)


def test_the_evidence_is_the_gaussian_density_of_the_rows(equation, variances, marginal):
    loss = evidence_loss(LPVEstimator(kernel(), RIDGE), equation, variances).loss
    assert loss.item() == pytest.approx(surprise(*marginal), abs=1e-5)


def test_the_evidences_gradient_matches_finite_differences(equation, variances):
    def loss(factor):
        estimator = LPVEstimator(SquaredExponential(factor, AMPLITUDE), RIDGE)
        return evidence_loss(estimator, equation, variances).loss, estimator

    value, estimator = loss(2.0)
    value.backward()
    expected = (loss(2.0 * np.exp(1e-4))[0] - loss(2.0 * np.exp(-1e-4))[0]).item() / 2e-4
    assert estimator.kernel.kernel.log_lengthscales.grad.item() == pytest.approx(expected, rel=1e-4)


@torch.no_grad()
def test_without_a_penalty_laplace_is_exact(equation, variances, marginal):
    loss = laplace_loss(selector(1e-9), equation, variances).loss
    assert loss.item() == pytest.approx(surprise(*marginal), abs=1e-5)


@torch.no_grad()
def test_without_a_penalty_held_out_rows_have_their_conditional_density(equation, variances, marginal):
    values, covariance = marginal
    expected = 0.0
    for fold in range(3):
        seen = np.arange(len(values)) % 3 != fold
        expected += surprise(values, covariance) - surprise(values[seen], covariance[np.ix_(seen, seen)])
    loss = held_out_loss(selector(1e-9), equation, variances, folds=3).loss
    assert loss.item() == pytest.approx(expected, abs=1e-5)


@torch.no_grad()
@pytest.mark.parametrize("loss", [laplace_loss, held_out_loss])
def test_a_penalty_that_zeroes_true_terms_loses(equation, variances, loss):
    mild, crushing = (loss(selector(penalty), equation, variances) for penalty in (1.0, 1e6))
    assert crushing.selection.support == ()
    assert crushing.loss > mild.loss + 100


def test_a_loss_that_would_mislead_is_refused(equation):
    with pytest.raises(SettingError, match="piqp passes no gradients"):
        laplace_loss(selector(1.0), equation)
    with pytest.raises(SettingError, match="use laplace_loss"):
        evidence_loss(selector(1.0), equation)
    with pytest.raises(SettingError, match="use evidence_loss"):
        held_out_loss(LPVEstimator(), equation)
    with pytest.raises(SettingError, match="Give fewer"):
        held_out_loss(selector(1.0, "cvxpylayers"), equation, folds=10_000)
