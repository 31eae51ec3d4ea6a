"""The selectors on each solver: the same answers, and the gradients that finite differences give."""

from importlib.util import find_spec

import pytest
import torch

from torchlpv.equations import build_equation, error_covariance
from torchlpv.estimators import CombinedSelector, GridNodes, OrderSelector, SchedulingSelector
from torchlpv.estimators.learning import held_out_loss, laplace_loss
from torchlpv.kernels import SquaredExponential
from torchlpv.qp import PiqpSolver
from torchlpv.simulation import simulate_example
from torchlpv.studies import known_noise

QPTH = pytest.param("qpth", marks=pytest.mark.skipif(not find_spec("qpth"), reason="needs the qpth extra"))
LAYERS = ["cvxpylayers", QPTH]
SELECTORS = [OrderSelector, SchedulingSelector, CombinedSelector]


def weighted(simulation, nb, **keywords):
    """The standardised equation, and W from the true coefficients and noise."""
    raw = build_equation(simulation.data, 1, nb, **keywords)
    equation = raw.standardised()
    truth = torch.tensor(simulation.system.gradient(raw.trajectory.numpy(), raw.variables.names))
    coefficients = truth * equation.scale / equation.target_scale
    return equation, error_covariance(equation, coefficients, known_noise(simulation))


@pytest.fixture(scope="module")
def paper():
    return weighted(simulate_example(), 3)


@pytest.fixture(scope="module")
def small():
    return weighted(simulate_example("duffing", samples=300), 1)


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize("kind", SELECTORS)
def test_the_solvers_agree_on_the_papers_example(paper, kind, layer):
    kernel = SquaredExponential([3.0, 8.0, 6.0, 100.0, 100.0, 100.0], 30.0)
    exact, other = (kind(kernel, 1.0, nodes=GridNodes(8), reweightings=2, solver=s) for s in ("piqp", layer))
    with torch.no_grad():
        reduced = exact.reduce(*paper)
        expected, found = exact.solve(reduced), other.solve(reduced)
        torch.testing.assert_close(
            found.fit.coefficients(found.nodes), expected.fit.coefficients(found.nodes), atol=1e-4, rtol=0
        )
    torch.testing.assert_close(found.peaks, expected.peaks, atol=1e-3, rtol=1e-4)
    assert found.support == expected.support
    assert 0 < len(found.support) < len(found.names)


def coefficients_loss(selector, equation, covariance):
    """It depends on the penalties through the QP's solution alone."""
    selection = selector(equation, covariance)
    return (selection.fit.coefficients(selection.nodes) - 1).square().sum()


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize(
    ("kind", "loss"),
    [
        *((kind, coefficients_loss) for kind in SELECTORS),
        (OrderSelector, lambda *arguments: laplace_loss(*arguments).loss),
        (CombinedSelector, lambda *arguments: laplace_loss(*arguments).loss),
        (OrderSelector, lambda *arguments: held_out_loss(*arguments, folds=2).loss),
    ],
    ids=["order", "scheduling", "combined", "order-laplace", "combined-laplace", "order-held-out"],
)
def test_every_parameters_gradient_matches_finite_differences(small, kind, loss, layer):
    kernel = SquaredExponential([1.5, 2.0, 2.5, 2.0], 2.0)
    selector = kind(kernel, 1.0, nodes=GridNodes(4), reweightings=1, solver=layer)
    loss(selector, *small).backward()

    selector.solver = PiqpSolver(tolerance=1e-11)
    names = {name.rpartition("log_")[2] for name, _ in selector.named_parameters()}
    assert names == {"lengthscales", "amplitude", "ridge", "penalties"}
    for parameter in selector.parameters():
        values = parameter.data.view(-1)
        for index, found in enumerate(parameter.grad.view(-1).tolist()):
            ends, middle = [], values[index].item()
            for shift in (1e-4, -1e-4, 0.0):
                values[index] = middle + shift
                with torch.no_grad():
                    ends.append(loss(selector, *small).item() if shift else None)
            assert found == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=0.01, abs=0)
            assert abs(found) > 1e-4
