"""A kernel as a prior on spline weights, against the kernel's own covariance."""

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

import torchlpv
from torchlpv import Record
from torchlpv.detection.components.dictionary import Dictionary
from torchlpv.detection.components.spline_priors import Lengthscale, SplineAxis, product_root
from torchlpv.detection.search.initial_fit import initial_fit
from torchlpv.detection.settings import Settings
from torchlpv.equations import build_equation
from torchlpv.kernels import Periodic, SquaredExponential
from torchlpv.progress import silent
from torchlpv.simulation import System, example, record_experiment

VALUES = torch.linspace(-2, 2, 101).double()
GAPS = VALUES[:, None] - VALUES
KNOTS = 40


def axis(kernel=None, unit=1.0):
    return SplineAxis(0, VALUES, 0.0, kernel or SquaredExponential(), torch.tensor(unit).double())


def functions(axis, *settings, at=VALUES):
    return axis.spline(KNOTS).basis(at) @ axis.spectrum(KNOTS, *settings)[0]


@pytest.mark.parametrize("lengthscale", [1.0, 2.0])
def test_the_functions_have_the_kernels_covariance(lengthscale):
    found = functions(axis(), Lengthscale(lengthscale), False)
    torch.testing.assert_close(found @ found.T, (-0.5 * (GAPS / lengthscale) ** 2).exp(), rtol=0, atol=1e-3)


def test_a_curved_prior_holds_no_straight_line():
    found = functions(axis(), Lengthscale(1.0), True).numpy()
    line = np.polynomial.polynomial.polyvander(VALUES.numpy(), 1)
    assert np.linalg.norm(line @ np.linalg.lstsq(line, found, rcond=None)[0]) < 0.02 * np.linalg.norm(found)


def test_three_levels_leave_room_for_one_curve_beside_the_line():
    assert axis().spectrum(KNOTS, Lengthscale(0.5), True, 3)[1].count_nonzero() == 1


def test_a_product_of_processes_has_the_product_of_their_covariances():
    one = axis()
    root = product_root([one.spectrum(KNOTS, Lengthscale(x), False) for x in (1.0, 2.0)], 200)
    x, y = VALUES[::10], VALUES[::10].roll(4)
    first, second = one.spline(KNOTS).basis(x), one.spline(KNOTS).basis(y)
    found = (first[:, :, None] * second[:, None]).flatten(1) @ root
    covariance, true = found @ found.T, (-((x[:, None] - x) ** 2) / 2 - (y[:, None] - y) ** 2 / 8).exp()
    torch.testing.assert_close(covariance / covariance.diagonal().mean(), true, rtol=0, atol=2e-3)


@pytest.mark.parametrize("lengthscale", [Lengthscale(2.0), Lengthscale(0.5), Lengthscale(0.8, True)])
def test_a_period_stays_in_the_users_units_at_any_lengthscale(lengthscale):
    periodic, at = axis(Periodic(periods=6.0), unit=3.0), torch.linspace(-1.5, -0.5, 20).double()
    here, there, between = (functions(periodic, lengthscale, False, at=at + x) for x in (0, 2, 1))
    assert (here - there).norm() < 0.02 * (here - between).norm()


def test_a_lengthscale_for_the_velocity_keeps_the_friction_step():
    equation = build_equation(example("friction", "record", samples=400), 1, 0).standardised()
    sign = (equation.centre + equation.scale * equation.trajectory)[:, 1].sign()
    shapes = [
        component.term.basis(equation.trajectory) @ component.root[:, 0]
        for component in Dictionary(equation, SquaredExponential(), {1: 2.0}, {}).basic()
        if component.term.variables == (1,)
    ]
    # A straight line reaches about 0.8.
    assert max(np.corrcoef(shape, sign)[0, 1] for shape in shapes) > 0.97


def test_the_knots_reach_an_excursion_in_a_segment_that_the_search_skips():
    generator = np.random.default_rng(0)
    u = generator.normal(size=6000).repeat(4)
    u[40:60] = 20.0
    y = lfilter([0, 0.2], [1, -0.8], u) + 0.01 * generator.normal(size=len(u))
    whole = build_equation(Record(u, y, 1.0), 0, 0, hold=True, band=0.1).standardised()
    regression = initial_fit(whole, {}, None, Settings(), silent)
    seen, reached = (x.trajectory.amax(0) for x in (regression.weighting.equation, whole))
    ends = torch.tensor([regression.dictionary.axes[j].spline(KNOTS).knots[-1] for j in range(2)])
    assert (1.5 * seen < reached).all() and (reached < ends).all()


def test_a_curve_does_not_ring_beside_the_friction_of_a_measured_speed():
    def motor(y, u):
        return -0.5 * y - 0.4 * np.tanh(80 * y) + 1.2 * u

    record = example(System(motor, 1, record=record_experiment(1.0, 0.3, 0.2)), "record", samples=1000)
    model = torchlpv.detect(record, na=0, nb=0, delay=0, hold=False).model
    speeds = np.outer([-1, 1], np.linspace(0.1, 1.2, 40)).ravel() * record.y.std()
    slopes = model.coefficients(np.column_stack([speeds, 0 * speeds])).value[:, 0]
    np.testing.assert_allclose(slopes, -0.5, rtol=0.3)
