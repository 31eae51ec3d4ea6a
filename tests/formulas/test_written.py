"""Formulas for the unknown functions of a user's own equations, against the plants that made the data."""

import json
from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.integrate import odeint

import torchlpv
from torchlpv.report.formula import forms
from torchlpv.report.mathml import typeset

FS = 10.0


def record(rates, start, output, levels=(-1.5, 1.5), seed=0, samples=900):
    """Held random steps through the plant, with noise of 1 %."""
    generator = np.random.default_rng(seed)
    u, states = generator.uniform(*levels, samples // 15).repeat(15), [np.array(start, float)]
    for first in range(0, samples, 15):
        run = odeint(lambda x, _, held: rates(*x, held), states[-1], np.arange(16) / FS, (u[first],))
        states += list(run[1:])
    y = output(*np.array(states[:-1]).T, u)
    return torchlpv.Record(u, y + 0.01 * y.std() * generator.normal(size=samples), FS)


def values(formula, left, **at):
    return sympy.lambdify(sympy.symbols(list(at)), formula.expressions[left])(*at.values())


@pytest.fixture(scope="module")
def pendulum():
    return record(lambda y, v, u: (v, -4 * np.sin(y) - 0.6 * v + 2 * u), (0, 0), lambda y, v, u: y)


@pytest.fixture(scope="module")
def result(pendulum):
    return torchlpv.fit("load_1 = b*u - c*dy\nd2y = load_1 - spring(y)", pendulum, hold=True)


def test_a_curve_in_a_rate_gets_its_law(result):
    formula = result.formula()
    assert list(formula.forms) == ["load_1", "d2y"] and not formula.curves
    assert formula.forms["d2y"] == sympy.sympify("load_1 - c1*sin(y)")
    for name, truth in {"b": 2, "c": 0.6, "c1": 4}.items():
        assert abs(formula.parameters[name].value - truth) < 4 * formula.parameters[name].deviation < 0.05
    assert formula.error < min(1.05 * formula.curve_error, 0.012)
    assert formula.text.splitlines()[1].startswith("d2y = load_1 - ")
    assert json.loads(json.dumps(formula.to_dict()))["text"] == formula.text
    assert forms(formula)[1].startswith("d2y = ") and "<mi>load_1</mi>" in typeset(formula.latex)[0][0]
    with pytest.raises(torchlpv.SettingError, match=r"expressions\['load_1'\]"):
        _ = formula.expression


def test_its_model_saves_and_can_be_fitted_again(result, pendulum, tmp_path):
    formula = result.formula()
    formula.model.save(tmp_path / "formula.safetensors")
    model = torchlpv.load(tmp_path / "formula.safetensors")
    assert model.states == ("y", "dy") and not model.subfunctions
    assert np.std(model.simulate(pendulum.u, fs=FS, state=[0, 0]) - pendulum.y) < 0.012 * pendulum.y.std()
    again = torchlpv.fit(model.equation, pendulum, hold=True).parameters["c1"]
    assert abs(again.value - formula.parameters["c1"].value) < again.deviation


def test_a_fit_without_curves_gives_its_equations_with_their_numbers(pendulum):
    text = "d2y = b*u(t - lag) - c*dy - k*sin(y); y(0) = 0"
    result = torchlpv.fit(text, pendulum, hold=True, start={"lag": 0.05})
    formula = result.formula()
    assert formula.model is result.model and formula.parameters == result.parameters
    assert formula.form == sympy.sympify("b*u(t - lag) - c*dy - k*sin(y)")
    assert float(formula.expression.coeff(sympy.sympify("sin(y)"))) == -result.parameters["k"].value
    assert " u(t - " in formula.text and formula.text.endswith("sin(y)\ny(0) = 0")


def test_curves_at_the_input_and_at_the_output_of_a_hidden_state():
    data = record(lambda x, u: (np.tanh(1.5 * u) - x,), (0,), lambda x, u: x + 0.4 * x**3)
    formula = torchlpv.fit("dx = valve(u) - a*x; y = sensor(x)", data, hold=True).formula()
    assert not formula.curves and formula.forms["dx"].has(sympy.tanh)
    # The hidden state has no scale or zero of its own, so the two are judged together, at rest.
    u = np.linspace(-2.5, 2.5, 9)
    rest = values(formula, "dx", x=0.0, u=u) / formula.parameters["a"].value
    np.testing.assert_allclose(
        values(formula, "y", x=rest), np.tanh(1.5 * u) + 0.4 * np.tanh(1.5 * u) ** 3, atol=0.03
    )


def test_a_gain_in_front_of_a_curve_does_not_hide_its_shape():
    data = record(lambda y, u: (2 * np.sin(1.5 * u) - y,), (0,), lambda y, u: y)
    formula = torchlpv.fit("dy = k*valve(u) - a*y", data, hold=True).formula()
    u = np.linspace(-4, 4, 9)
    np.testing.assert_allclose(values(formula, "dy", y=0.0, u=u), 2 * np.sin(1.5 * u), atol=0.05)


def test_a_surface_gets_its_law():
    data = record(lambda y, u: (u - y * np.exp(0.7 * u),), (0,), lambda y, u: y)
    formula = torchlpv.fit("dy = rate(y, u)", data, hold=True).formula()
    y, u = np.random.default_rng(0).uniform(-3, 3, (2, 50))
    truth = u - y * np.exp(0.7 * u)
    assert np.std(values(formula, "dy", y=y, u=u) - truth) < 0.02 * truth.std()


def test_a_curve_with_no_formula_stays_under_its_name():
    knots, table = np.linspace(-1.5, 1.5, 11), np.random.default_rng(3).normal(0, 0.4, 11)
    data = record(lambda y, u: (u + np.interp(u, knots, table) - y,), (0,), lambda y, u: y)
    result = torchlpv.fit("dy = valve(2*u) - a*y", data, hold=True)
    for formula in (result.formula(), replace(result, detected=None).formula()):
        assert list(formula.curves) == ["valve"] and formula.model is result.model
        assert formula.text.startswith("dy = valve(2 u) - ")
        assert formula.form == sympy.sympify("valve(2*u) - a*y")
