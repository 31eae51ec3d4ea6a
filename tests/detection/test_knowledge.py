"""Detections that are told what is known, absent or linear."""

import json
from math import sin, tanh

import numpy as np
import pytest
import sympy

import torchlpv
from torchlpv.simulation import System, example, record_experiment

QUICK = {"delay": 0, "hold": False}


@pytest.fixture(scope="module")
def record():
    def pendulum(y, dy, u):
        return -4 * sin(y) - 0.6 * dy - 0.8 * tanh(2 * dy) + 3 * u

    return example(System(pendulum, record=record_experiment(0.7, 0.5)), "record", samples=1000)


def covers(estimate, truth, share=0.05):
    return abs(estimate.value - truth) < 3.5 * estimate.deviation < 3.5 * share * abs(truth)


def test_only_what_is_missing_is_searched(record, tmp_path):
    result = torchlpv.detect(record, known="-k*sin(y) + 3*u", absent=["d2u"], linear=["u"], **QUICK)
    assert result.structure.blocks == (("dy",),) and result.structure.dropped == ("du", "d2u")
    assert covers(result.parameters["k"], 4) and not result.warnings
    assert result.model.coefficients(result.model.reference).value[2] == pytest.approx(3.0, abs=1e-12)
    assert {name for each in result.decisions for name in each.variables} == {"dy", "du"}
    assert "sin(y) + 3 u + f1(dy)" in result.equation and "sin(y)" in str(result)
    assert json.loads(json.dumps(result.to_dict()))["settings"]["absent"] == ["d2u"]
    result.model.save(tmp_path / "model.safetensors")
    assert torchlpv.load(tmp_path / "model.safetensors").equation == result.equation
    formula = result.formula()
    assert covers(formula.parameters["k"], 4) and formula.expression.coeff(sympy.Symbol("u")) == 3
    assert formula.expression.has(sympy.tanh)


def test_names_inside_functions_are_found_in_any_units(record):
    milli = torchlpv.Record(record.u, 1e3 * record.y, record.fs)
    known = "(u - k*sin(y/r) - c*dy - F*tanh(dy/v))/m"
    result = torchlpv.detect(milli, nb=0, known=known, **QUICK)
    truth = {"k": 4 / 3, "r": 1e3, "c": 2e-4, "F": 0.8 / 3, "v": 500, "m": 1 / 3e3}
    assert all(covers(result.parameters[name], value, 0.1) for name, value in truth.items())
    assert not result.structure.blocks and not result.warnings


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"known": "-k*sin(y) + 2.7*u"}, "contradicts the known terms"),
        ({"linear": "y"}, "y is nonlinear"),
        ({"absent": ["dy"]}, "dy matters"),
    ],
)
def test_a_contradiction_is_obeyed_and_named(record, given, words):
    result = torchlpv.detect(record, nb=0, **given, **QUICK)
    assert any(words in warning for warning in result.warnings)
    assert "2.7 u" in result.equation or "y" in result.structure.linear or "dy" in result.structure.dropped


@pytest.mark.parametrize(
    "known", ["-4*sin(y) - 0.6*dy - 0.8*tanh(2*dy) + 3*u", "b*u - k*sin(y) - c*dy - f*tanh(2*dy)"]
)
def test_an_equation_that_is_wholly_known_and_right_is_certain(record, known):
    result = torchlpv.detect(record, nb=0, known=known, **QUICK)
    assert result.certain and not result.decisions and result.to_dict()["certain"]


def test_a_wholly_known_equation_with_a_wrong_number_is_not_certain(record):
    result = torchlpv.detect(record, nb=0, known="-4*sin(y) - 0.9*dy - 0.8*tanh(2*dy) + 3*u", **QUICK)
    assert not result.certain


def test_a_dead_time_must_be_shorter_than_the_record(record):
    with pytest.raises(torchlpv.SettingError, match="longest record lasts 125 s"):
        torchlpv.detect(record, delay=1e9)


def test_outputs_may_share_a_name():
    functions = [lambda y1, y2, u: -y1 - 0.7 * (y1 - y2) + u, lambda y1, y2: 0.7 * (y1 - y2) - 0.5 * y2**3]
    data = example(System(functions, 1, record=record_experiment(2.0, 0.3)), "record", samples=800)
    known = {"y1": "-k*(y1 - y2)", "y2": "k*(y1 - y2)"}
    result = torchlpv.detect(data, na=0, nb=0, known=known, absent={"y2": ["u"]}, **QUICK)
    assert covers(result.parameters["k"], 0.7) and result.structures["y2"].blocks == (("y2",),)
    y1, y2, u = sympy.symbols("y1 y2 u")
    found = sympy.lambdify((y1, y2, u), list(result.formula().expressions.values()))(1.0, 2.0, 0.5)
    np.testing.assert_allclose(found, [functions[0](1.0, 2.0, 0.5), functions[1](1.0, 2.0)], atol=0.05)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"known": "print('y')"}, "not plain mathematics"),
        ({"known": "-k*d2y"}, "known holds d2y"),
        ({"known": "-k/m*y"}, "No data can determine k and m"),
        ({"known": "-k*sin(theta)"}, "No data can determine k and theta"),
        ({"known": 3}, "Give text"),
        ({"known": {"y2": "u"}}, "has the output y"),
        ({"known": "k*log(y)"}, "undefined"),
        ({"known": "y/0"}, "divides by zero"),
        ({"known": "y/max(u, 0)"}, "undefined or infinite on the data"),
        ({"na": "auto", "linear": ["d5y"]}, "Give na=5"),
        ({"na": "auto", "known": "k*d5y"}, "Give na=5"),
        ({"absent": ["v"]}, "absent names 'v'"),
        ({"linear": 1}, "Give a list"),
        ({"absent": "u", "linear": "u"}, "both absent and linear"),
        ({"known": "sin(u)", "linear": "u"}, "nonlinear term"),
        ({"known": "u", "absent": "u"}, "known holds it"),
        ({"known": "u", "estimator": "selectors"}, "default estimator"),
    ],
)
def test_what_cannot_be_meant_is_refused(record, given, words):
    with pytest.raises(torchlpv.SettingError, match=words):
        torchlpv.detect(record, nb=0, **given, **QUICK)
