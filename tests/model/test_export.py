import sys

import numpy as np
import pytest

from tests.model import known
from torchlpv import SettingError, TorchLPVWarning
from torchlpv.variables import Variables

control = pytest.importorskip("control")

# python-control joins an input's samples by straight lines, so they have to be close together.
FS = 500.0
TIME = np.arange(4000) / FS
INPUT = 0.6 * np.sin(TIME + 0.8) + 0.2 * np.sin(2.1 * TIME)
OSCILLATOR = {"y": -1.0, "dy": -0.3}


def with_squared(name):
    variables = Variables(1, 2)
    terms = [*known.affine(variables, "y", "dy", "u", "du", "d2u"), known.monomial(variables, name, name)]

    def function(**p):
        return -p["y"] - 0.6 * p["dy"] + p["u"] + 0.3 * p["du"] + 0.2 * p["d2u"] + 0.1 * p[name] ** 2

    return known.fitted(function, variables, terms)


MODELS = {
    "duffing": (known.duffing, 2),
    "linear derivatives": (lambda: known.linear(OSCILLATOR | {"u": 1.0, "du": 0.5, "d2u": 0.2}), 2),
    "nonlinear y": (lambda: with_squared("y"), 2),
    "nonlinear du": (lambda: with_squared("du"), 4),
    "the paper's example": (known.van_der_pol, 4),
    "improper": (lambda: known.linear({"y": -1.0, "u": 1.0, "du": 0.4, "d2u": 0.2}, na=0), 4),
    "two inputs": (lambda: known.linear(OSCILLATOR | {"u1": 1.0, "du2": -0.4}, inputs=2), 2),
    "no input": (lambda: known.duffing(inputs=0), 2),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_exported_system_agrees_with_simulate(name):
    make, states = MODELS[name]
    model = make()
    inputs = np.array([INPUT, np.cos(TIME)])[: model.variables.inputs]
    run = model.run(inputs.T, FS, state=[0.5, -0.2][: model.variables.na + 1])
    system = model.to_control()
    assert isinstance(system, control.NonlinearIOSystem)
    assert (system.nstates, system.ninputs) == (states, len(inputs))
    response = control.input_output_response(
        system,
        TIME,
        inputs if len(inputs) else 0,
        system.state_at(run.trajectory[0]),
        solve_ivp_kwargs={"rtol": 1e-6, "atol": 1e-8},
    )
    assert np.abs(np.ravel(response.outputs) - run.y).max() < 2e-3 * run.y.std()


def test_the_system_closes_a_loop():
    loop = control.feedback(known.duffing().to_control(), control.ss([], [], [], 2.0))
    response = control.input_output_response(
        loop, np.linspace(0, 60, 50), 3.5, solve_ivp_kwargs={"rtol": 1e-6}
    )
    assert response.outputs[-1] == pytest.approx(1.0, abs=1e-3)


def test_the_linearisation_has_the_closed_form_response():
    s, (y, dy, u) = 1j * np.array([0.1, 1.0, 7.0]), (0.7, -0.4, 0.3)
    expected = (2 + 2 * np.cos(2 * u) + 0.2 * s**2) / (s**2 - 0.5 * (1 - y * y) * s + 1 + y * dy)
    system = known.van_der_pol().linearize(y=y, dy=dy, u=u)
    assert isinstance(system, control.StateSpace)
    np.testing.assert_allclose(system(s), expected, rtol=5e-3)


def test_python_control_linearises_the_system_to_the_same():
    model = with_squared("y")
    point, system = model.operating_point(u=0.5), model.to_control()
    state = system.state_at(point)
    np.testing.assert_allclose(system.dynamics(0, state, [0.5]), 0, atol=1e-9)
    assert control.linearize(system, state, 0.5)(1j) == pytest.approx(model.linearize(point)(1j), rel=1e-4)


def test_improper_several_and_no_inputs_linearise():
    assert MODELS["improper"][0]().linearize()(2j) == pytest.approx((1 + 0.8j - 0.8) / (1 + 2j))
    np.testing.assert_allclose(MODELS["two inputs"][0]().linearize()(1j), [[1 / 0.3j, -0.4 / 0.3]])
    poles = known.duffing(inputs=0).linearize(y=1.0).poles()
    np.testing.assert_allclose(np.sort_complex(poles), np.sort_complex(np.roots([1, 0.3, 2.5])))


@pytest.mark.parametrize(
    "slopes", [OSCILLATOR | {"u": 1.0}, {"y": -1.0, "u": 1.0, "d2u": 0.2}], ids=["proper", "improper"]
)
def test_a_dead_time_becomes_a_pade_approximation_that_is_as_good_as_its_notice_says(slopes):
    na, s = int("dy" in slopes), 2j * np.pi * np.array([0.01, 0.5, 2.5])
    with pytest.warns(TorchLPVWarning, match=r"Padé.*accurate up to 2\.5 Hz"):
        late = known.linear(slopes, na, delays=(0.4,)).linearize()
    expected = np.exp(-0.4 * s) * (1 / (s**2 + 0.3 * s + 1) if na else (1 + 0.2 * s**2) / (s + 1))
    np.testing.assert_allclose(late(s), expected, rtol=np.radians(1))


def test_a_coupled_system_with_a_dead_time_agrees_with_simulate():
    model, u = known.motor(0.3), 0.5 + 0.4 * (1 - np.cos(TIME))
    run = model.run(u, FS, state=[0.3, 1.0, -0.5])
    with pytest.warns(TorchLPVWarning, match="Padé"):
        system = model.to_control()
    assert (system.input_labels, system.output_labels) == (["u"], ["y1", "y2"])
    start = system.state_at(run.trajectory[0])
    response = control.input_output_response(system, TIME, u, start, solve_ivp_kwargs={"rtol": 1e-6})
    np.testing.assert_allclose(response.outputs.T, run.y, atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_coupled_linearisation_has_the_closed_form_response_and_no_notice():
    (y1, y2, u), s = (0.4, 0.6, 0.5), 1.3j
    matrix = [[s + 2, s], [-1 - 0.3 * y2, s**2 + 0.7 * s + 1.5 - 0.3 * y1]]
    system = known.motor().linearize(y1=y1, y2=y2, u=u)
    np.testing.assert_allclose(np.ravel(system(s)), np.linalg.solve(matrix, [2 - 0.3 * u**2, 0]), rtol=1e-8)


def test_an_operating_point_solves_for_the_missing_signal():
    model = known.duffing()
    assert model.operating_point(u=1.5)["y"] == pytest.approx(1.0)
    assert model.operating_point({"y": 1.0})["u"] == pytest.approx(1.5)
    assert model.operating_point(np.arange(5) / 4)["u"] == 0.5
    mass = known.linear({"dy": -2.0, "u": 1.0})
    assert mass.operating_point(dy=0.5)["u"] == pytest.approx(1.0)


def test_bad_operating_points_are_named():
    with pytest.raises(SettingError, match="No value of y"):
        with_squared("y").operating_point(u=2.9)
    with pytest.raises(SettingError, match="no variable 'x'"):
        known.duffing().linearize(x=1.0)
    with pytest.raises(SettingError, match="Several points"):
        known.duffing().operating_point(y=[0.0, 1.0])
    with pytest.raises(SettingError, match="cutoff is 0"):
        known.duffing().to_control(cutoff=0)
    with pytest.warns(TorchLPVWarning, match="outside the region.*y = 9"):
        known.duffing().linearize(y=9.0, u=0.0)


def test_a_missing_python_control_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    monkeypatch.delitem(sys.modules, "torchlpv.model.export.python_control", raising=False)
    with pytest.raises(ImportError, match="pip install control"):
        known.duffing().to_control()
