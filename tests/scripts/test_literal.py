"""The reduced form against the appendices' literal forms, on small cases."""

from dataclasses import replace

import pytest
import torch

from scripts.paper import literal
from torchlpv.estimators import SchedulingSelector
from torchlpv.kernels import SquaredExponential


@pytest.fixture(scope="module")
def problem():
    whole = literal.paper_problem(samples=150)
    return replace(whole, nodes=whole.nodes[::7])


def difference(found, expected):
    return (found - expected).abs().max() / expected.abs().max()


def test_order_selection_equals_appendix_a(problem):
    found = literal.reduced_order_selection(problem)
    assert difference(found, literal.literal_order_selection(problem)) < 1e-5
    assert difference(found, literal.reduced_order_selection(replace(problem, penalty=1.0))) > 0.01


def test_scheduling_selection_equals_appendix_b(problem):
    def reduced(penalty):
        kernel, nodes = SquaredExponential(problem.lengthscales), lambda _, points: points[problem.nodes]
        selector = SchedulingSelector(kernel, problem.ridge, penalty, nodes=nodes, normalise="none")
        return selector(problem.equation, problem.covariance).fit.coefficients()

    found = reduced(problem.penalty)
    assert difference(found, literal.literal_scheduling_selection(problem)) < 1e-4
    assert difference(found, reduced(1.0)) > 0.01


def test_the_literal_matrix_has_a_row_for_each_coefficient_at_each_sample(problem):
    values, _ = literal.literal_eigendecomposition(problem)
    assert len(values) == 6 * 150
    torch.testing.assert_close(values.sum(), 150 * (problem.lengthscales**-2).sum())
