"""The Jacobians of `step` and of the CasADi functions, and the equations in SymPy."""

import numpy as np
import pytest
import sympy
from scipy.signal import cont2discrete

from tests.model import known
from tests.model.exports.kinds import KINDS, model_of, steps_for
from torchlpv import DataError, SolverError, TorchLPVWarning


def test_the_step_of_a_linear_model_is_the_textbooks():
    a, b, c = np.array([[0.0, 1.0], [-2.0, -0.7]]), np.array([[0.0], [3.0]]), np.array([[1.0, 0.0]])
    found = known.linear({"y": -2.0, "dy": -0.7, "u": 3.0}).step([0.3, -0.2], 0.5, fs=4.0)
    truth = cont2discrete((a, b, c, np.zeros((1, 1))), 0.25)
    for own, true in zip(found[2:], truth, strict=False):
        np.testing.assert_allclose(own, true, atol=1e-6)
    np.testing.assert_allclose(found.x, truth[0] @ [0.3, -0.2] + 0.5 * truth[1][:, 0], atol=1e-7)


@pytest.mark.parametrize("kind", ["surface", "two_outputs_late", "cell", "dimer", "magnet_pull", "echo"])
def test_step_and_casadi_have_the_same_jacobians(kind):
    casadi = pytest.importorskip("casadi")
    model = model_of(kind)
    u, function = steps_for(model, 1.0), model.to_casadi(fs=model.fs)
    x = model.step(model.initial_state(u[0]), u[10]).x
    symbols = casadi.MX.sym("x", len(x)), casadi.MX.sym("u", u.shape[1])
    slopes = [casadi.jacobian(value, symbol) for value in function(*symbols) for symbol in symbols]
    for own, theirs in zip(
        model.step(x, u[20])[2:], casadi.Function("J", symbols, slopes)(x, u[20]), strict=True
    ):
        np.testing.assert_allclose(own, theirs.full(), atol=1e-3 * np.abs(own).max(initial=0.0) + 1e-9)


@pytest.mark.parametrize("kind", ["splines", "surface", "ridge", "known_operations"])
def test_casadi_has_the_models_two_derivatives_also_far_beyond_the_data(kind):
    casadi = pytest.importorskip("casadi")
    model, order = model_of(kind), len(model_of(kind).states)
    point = casadi.SX.sym("point", order + 1)
    f = model.to_casadi()(point[:order], point[order:])[0][-1]
    hessian, gradient = casadi.hessian(f, point)
    function = casadi.Function("derivatives", [point], [f, gradient, hessian])
    for at in model.centre.numpy() + 4 * model.scale.numpy() * np.random.default_rng(0).normal(
        size=(12, order + 1)
    ):
        truths = (model.evaluate(at), model.coefficients(at), model.hessian(at))
        for own, truth in zip(function(at), truths, strict=True):
            np.testing.assert_allclose(own.full().squeeze(), truth.value, rtol=1e-7, atol=1e-9)


def test_a_continuous_function_says_that_it_lacks_the_dead_time():
    pytest.importorskip("casadi")
    with pytest.warns(TorchLPVWarning, match=r"u\(t - 0.3\)"):
        known.duffing(delays=(0.3,)).to_casadi()


def test_a_step_refuses_what_it_cannot_take():
    model = known.duffing(cubic=0.5)
    with pytest.raises(DataError, match="2 finite numbers, for y, dy"):
        model.step([1.0], 0.0)
    with pytest.raises(DataError, match="u is"):
        model.step([1.0, 0.0], np.nan)
    with pytest.raises(SolverError, match="diverges"):
        model.step([100.0, 0.0], 0.0, fs=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_the_sympy_equations_have_the_models_values(kind):
    model = model_of(kind)
    points = model.centre.numpy() + 0.3 * model.scale.numpy() * np.random.default_rng(0).normal(
        size=(5, len(model.centre))
    )
    symbols, sides = list(map(sympy.Symbol, model.variables.names)), model.to_sympy()
    found = [[float(sympy.lambdify(symbols, side)(*point)) for side in sides.values()] for point in points]
    np.testing.assert_allclose(found, model(points).reshape(5, -1), rtol=1e-8, atol=1e-10)
    assert model.to_latex().count(" = ") == len(sides)


def test_a_loaded_formula_shows_its_expression():
    model = model_of("formula_of_a_ridge")
    assert "*sin(u - y)" in str(model) and r"\sin{\left(u - y \right)}" in model.to_latex()
