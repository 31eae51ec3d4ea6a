"""Curves past the data's range."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.model import known
from torchlpv.bases import Spline, Term
from torchlpv.model import Model
from torchlpv.model.tails import with_safe_tails
from torchlpv.variables import Variables

pytestmark = pytest.mark.filterwarnings("ignore:The simulation leaves")
Y = np.linspace(-12, 12, 241)


def safe(model):
    return Model(with_safe_tails(model.definition))


def spring(model, y):
    return model({"y": y, "dy": 0.0, "u": 0.0})


def test_a_softening_spring_goes_on_along_its_tangent_where_its_stiffness_has_halved():
    # The stiffness 1 − 0.3 y² is 0.7 at the data's edge, and half of that at this knee.
    model, knee = safe(known.duffing(cubic=0.1, reach=1.0)), np.sqrt(0.65 / 0.3)
    inner = np.clip(Y, -knee, knee)
    expected = -inner + 0.1 * inner**3 - 0.35 * (Y - inner)
    np.testing.assert_allclose(spring(model, Y[np.abs(Y) <= 1.4]), expected[np.abs(Y) <= 1.4], atol=1e-9)
    np.testing.assert_allclose(spring(model, Y), expected, rtol=0.08, atol=1e-9)  # the knee lies on a grid
    assert not model.hessian({"y": [-3.0, 3.0], "dy": 0.0, "u": 0.0}).value.any()


def test_a_hardening_spring_is_left_as_it_is():
    np.testing.assert_allclose(spring(safe(known.duffing(reach=1.0)), Y), -Y - 0.5 * Y**3, atol=1e-6)


def test_a_run_that_would_blow_up_follows_the_continued_curve():
    plain, time = known.duffing(cubic=0.1, reach=1.0), np.arange(60) / 5
    model, u = safe(plain), np.full(60, 3.0)
    assert plain.run(u, 5.0, state=[0, 0]).diverged
    grid = np.linspace(-1, 15, 8001)
    force = spring(model, grid)

    def rate(t, x):
        return x[1], np.interp(x[0], grid, force) - 0.3 * x[1] + 3.0

    expected = solve_ivp(rate, time[[0, -1]], [0, 0], t_eval=time, rtol=1e-8, atol=1e-9).y[0]
    np.testing.assert_allclose(model.simulate(u, 5.0, state=[0, 0]), expected, atol=1e-4)


def test_an_inputs_curve_in_a_coupled_system_never_turns_round():
    plain, points = known.motor(reach=1.5), {"y1": 0.0, "y2": 0.0, "dy2": 0.0, "u": Y}
    assert np.diff(plain(points)[:, 0]).min() < 0 < np.diff(safe(plain)(points)[:, 0]).min()
    inside = np.random.default_rng(0).uniform(-1.5, 1.5, (50, 5))
    np.testing.assert_allclose(safe(plain)(inside), plain(inside), atol=1e-12)


def test_a_fading_damping_does_not_straighten_a_hardening_spring():
    variables = Variables(1, 2, 1)
    products = ("y", "y"), ("y", "y", "y"), ("y", "dy"), ("y", "y", "dy")
    terms = known.affine(variables, "y", "dy", "u")
    terms += [known.monomial(variables, *names) for names in products]
    plain = known.fitted(
        lambda y, dy, u, **_: -y - 0.5 * y**3 - (0.3 - 0.1 * y**2) * dy + u, variables, terms, reach=1.0
    )
    model, level = safe(plain), {"y": Y, "dy": float(plain.definition.centre[1]), "u": 0.0}
    # At the centre of dy, the terms that hold dy vanish.
    np.testing.assert_allclose(model(level), plain(level), atol=1e-6)
    moving = {"y": 10.0, "dy": 1.0, "u": 0.0}
    assert abs(model.coefficients(moving).value[1]) < 0.5 * abs(plain.coefficients(moving).value[1])


def test_a_curve_that_ends_by_repelling_is_levelled_beyond_the_data():
    variables = Variables(0, 0)
    terms = [Term((Spline(0, tuple(np.linspace(-4, 4, 13).tolist())),)), known.monomial(variables, "u")]
    plain = known.fitted(lambda y, u: u - np.sin(y), variables, terms)
    model, inside = safe(plain), {"y": np.linspace(-3, 3, 31), "u": 0.0}
    np.testing.assert_allclose(model(inside), plain(inside), atol=1e-9)
    beyond = {"y": np.array([-20.0, -10.0, 10.0, 20.0]), "u": 0.0}
    assert (np.diff(plain(beyond))[::2] > 1).all()
    np.testing.assert_allclose(np.diff(model(beyond))[::2], 0, atol=1e-6)
