import numpy as np
import torch
from scipy.interpolate import BSpline

from torchlpv.bases import Power, Spline, Term

KNOTS = (-2.0, -0.5, 0.0, 0.3, 1.0, 2.5)


def test_a_spline_is_scipys_within_its_knots_and_straight_outside():
    spline, x = Spline(0, KNOTS), np.linspace(-2, 2.49, 50)
    reference = BSpline(np.pad(KNOTS, 3, mode="edge"), np.eye(8), 3)
    for order in range(3):
        assert np.allclose(spline.basis(torch.tensor(x), order), reference(x, order))
    outside = spline.basis(torch.tensor([4.5], dtype=torch.float64))[0]
    assert np.allclose(outside, reference(2.5) + 2 * reference(2.5, 1))


def test_a_terms_derivatives_are_autograds():
    term = Term((Power(0, 2), Spline(2, KNOTS)))
    points = torch.randn(
        20, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0)
    ).requires_grad_()
    weights = torch.arange(8.0, dtype=torch.float64).sin()
    (gradient,) = torch.autograd.grad((term.basis(points) @ weights).sum(), points, create_graph=True)
    (mixed,) = torch.autograd.grad(gradient[:, 0].sum(), points)
    for j in range(3):
        assert torch.allclose(term.basis(points, (j,)) @ weights, gradient[:, j])
        assert torch.allclose(term.basis(points, (0, j)) @ weights, mixed[:, j])
