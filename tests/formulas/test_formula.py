"""Formulas of detected models, against the plants that made the data."""

import json
from dataclasses import replace
from math import exp, sin, tanh

import numpy as np
import pytest
import sympy
from scipy.integrate import odeint

import torchlpv
from torchlpv.expressions.parser import read
from torchlpv.fitting.parts import Closed
from torchlpv.formulas.notation import rounded
from torchlpv.model.simulation.derivatives import sensitivities
from torchlpv.simulation import System, example, record_experiment
from torchlpv.variables import latex_name

Y, DY, U = sympy.symbols("y dy u")


def record(function, order=2, rms=0.7, seed=0):
    system = System(function, order, record=record_experiment(rms, 0.5))
    return example(system, "record", seed=seed, samples=1200)


def misses(formula, function, symbols, reach):
    """The RMS error over a box, as a share of the truth's standard deviation."""
    points = np.random.default_rng(0).uniform(-reach, reach, (300, len(symbols)))
    truth = np.array([function(*point) for point in points])
    return (
        np.sqrt(np.mean((sympy.lambdify(symbols, formula.expression)(*points.T) - truth) ** 2)) / truth.std()
    )


def pendulum(y, dy, u):
    return -4 * sin(y) - 0.6 * dy - 0.8 * tanh(2 * dy) + 3 * u


@pytest.fixture(scope="module")
def result():
    return torchlpv.detect(record(pendulum), nb=0, delay=0, hold=False)


def test_it_finds_the_law_and_holds_far_beyond_the_data(result):
    formula = result.formula()
    assert formula is result.formula() and not formula.curves
    assert formula.expression.has(sympy.sin(Y)) and formula.expression.has(sympy.tanh)
    assert misses(formula, pendulum, (Y, DY, U), 8.0) < 0.01
    assert formula.text.startswith("d2y = -") and formula.latex.startswith(r"\ddot{y} = -")


def test_the_parameters_fill_the_form_and_cover_the_truth(result):
    formula = result.formula()
    values = {sympy.Symbol(name): each.value for name, each in formula.parameters.items()}
    point = {Y: 0.3, DY: -0.8, U: 1.1}
    assert formula.form.subs(values | point) == pytest.approx(float(formula.expression.subs(point)))
    gravity = formula.parameters[str(formula.form.coeff(sympy.sin(Y)))]
    assert abs(gravity.value + 4) < 3 * gravity.deviation < 0.05
    assert json.loads(json.dumps(formula.to_dict()))["text"] == str(formula)
    assert "sin(y)" in sympy.ccode(formula.expression)


def test_its_model_is_the_expression_and_runs_saves_and_exports(result, tmp_path):
    formula, fresh = result.formula(), record(pendulum, rms=0.4, seed=1)
    formula.model.save(tmp_path / "model.safetensors")
    model = torchlpv.load(tmp_path / "model.safetensors")
    estimate = model.evaluate([0.3, -0.8, 1.1])
    assert estimate.value == pytest.approx(float(formula.expression.subs({Y: 0.3, DY: -0.8, U: 1.1})))
    assert abs(estimate.value - pendulum(0.3, -0.8, 1.1)) < 4 * estimate.deviation < 0.05
    assert model.structure.matches(result.structure)
    assert np.std(model.run(fresh, initial=fresh.y[:50]).y - fresh.y) < 0.015 * fresh.y.std()
    assert model.linearize(u=0.0).dcgain() == pytest.approx(0.75, rel=0.01)


def test_the_derivatives_of_a_run_know_that_dry_friction_damps_it(result):
    runs, values = result.detected.runs, np.array([0.6, 3.0])
    terms = read("-4*y - 0.3*dy - a*sign(dy) + b*u", ["y", "dy", "u"], [])
    model = runs.model.with_parts([Closed({0: terms}, values, values)])
    (run,) = runs.of(model).by_window
    slopes = sensitivities(run.plant, [run.path], model.prior.root)[0][:, 0, :2]
    for step, slope in zip(0.01 * np.eye(2), slopes.T, strict=True):
        above, below = (runs.of(model.moved(sign * step)).by_window[0].path.y[:, 0] for sign in (1, -1))
        assert np.std((above - below) / 0.02 - slope) < 0.1 * slope.std()  # 0.4 if the jump counts as flat


def test_a_block_of_two_variables_in_other_units():
    def cooling(y, u):
        return -y * exp(0.7 * u) + u

    plain = record(cooling, 1)
    scaled = torchlpv.Record(200 * plain.u, 1e-3 * plain.y, plain.fs)
    formula = torchlpv.detect(scaled, na=0, nb=0, delay=0, hold=False).formula()
    back = replace(formula, expressions={"y": 1e3 * formula.expression.subs({Y: 1e-3 * Y, U: 200 * U})})
    assert misses(back, cooling, (Y, U), 3.0) < 0.02


def test_a_curve_with_no_formula_stays():
    knots, values = np.linspace(-3, 3, 15), np.random.default_rng(3).normal(0, 0.4, 15)
    data = record(lambda y, u: -y + 1.5 * u + np.interp(u, knots, values), 1, 1.0)
    result = torchlpv.detect(data, na=0, nb=0, delay=0, hold=False)
    formula = result.formula()
    assert formula.model is result.model  # Nothing was fitted again.
    assert list(formula.curves) == ["f1"] and "f1(u)" in formula.text
    whole = formula.expression.subs(sympy.Function("f1")(U), formula.model.subfunctions["f1"](0.4).item())
    assert float(whole.subs(Y, 0.2)) == pytest.approx(formula.model([0.2, 0.4]).item())


@pytest.mark.filterwarnings("ignore:The simulation leaves")
def test_a_free_response_gives_the_law_that_holds_from_another_state():
    """In an epidemic the infected are a function of the susceptible, so curves of one variable fit too."""

    def run(start):
        return odeint(
            lambda y, _: [-0.5 * y[0] * y[1], (0.5 * y[0] - 0.4) * y[1]], start, np.arange(400) / 40
        )

    noisy = run([6.0, 0.8]) * (1 + 0.03 * np.random.default_rng(0).normal(size=(400, 2)))
    result = torchlpv.detect(torchlpv.Record(None, noisy, 40.0), na=0)
    formula = result.formula()
    simulated = formula.model.simulate(None, fs=40.0, samples=400, state=[15.0, 9.0])
    assert np.abs(simulated - run([15.0, 9.0])).max() < 0.3
    assert formula.restructured == tuple(
        y for y, own in result.structures.items() if not own.matches(formula.model.structures[y])
    )


def test_noise_that_grows_with_the_reading_brings_no_spurious_terms():
    truth = 3.0 / np.sqrt(1 + 18.0 * np.arange(500) / 50)
    noisy = truth * (1 + 0.03 * np.random.default_rng(1).normal(size=500))
    formula = torchlpv.detect(torchlpv.Record(None, noisy, 50.0), na=0).formula()
    (gain,) = formula.parameters.values()
    assert formula.form == sympy.Symbol("c1") * Y**3
    assert abs(gain.value + 1) < 3 * gain.deviation < 0.015


def test_a_result_without_runs_has_its_own_model_written_out(result):
    formula = replace(result, detected=None).formula()
    assert formula.model is result.model and set(formula.curves) == {"f1", "f2"}
    assert float(formula.expression.coeff(U)) == pytest.approx(result.structure.linear["u"])


def test_numbers_and_names_are_typeset():
    assert [rounded(-4.00213, 0.04), rounded(1234.5, 80), rounded(2.0e-6, 3e-9)] == [
        "-4.00",
        "1.23e+03",
        "2.000e-06",
    ]
    assert [latex_name(x) for x in ("u", "dy2", "d3y")] == ["u", r"\dot{y}_{2}", "y^{(3)}"]


def test_a_wrong_form_that_its_neighbour_could_patch_gives_way():
    """On this pair, 3 sin(1.3 u) fits until the other block has its form."""
    formula = torchlpv.detect(example("van_der_pol", seed=6), nb=3).formula()
    assert formula.expression.atoms(sympy.Function) == {sympy.sin(2 * U)}
