"""Formulas of signals that lie far from zero, and of plain reciprocals."""

import re
from dataclasses import replace
from math import exp, sin, sqrt

import numpy as np
import pytest
import sympy

import torchlpv
from torchlpv.expressions.parser import read
from torchlpv.formulas.notation import conditional_deviations
from torchlpv.simulation import System, example, record_experiment

PASCAL = 101325.0


def detected(function, order, offset=0.0, experiment=(0.8, 0.5)):
    data = example(System(function, order, record=record_experiment(*experiment)), "record", samples=1000)
    record = torchlpv.Record(data.u, data.y + offset, data.fs)
    return torchlpv.detect(record, na=order - 1, nb=0, delay=0, hold=False)


def printed(formula, **at):
    """The value of the right side as it is printed."""
    text = re.sub(r"(?<=[\w)]) (?=[\w(])", "*", formula.text.partition(" = ")[2])
    return float(read(text, list(at), []).evaluate(list(at.values())))


@pytest.mark.parametrize("offset", [2.0, PASCAL])
def test_an_offset_of_the_output_only_moves_the_origin(offset):
    formula = detected(lambda y, dy, u: -2 * y - 0.9 * y**3 - 0.5 * dy + 2 * u, 2, offset).formula()
    assert formula.form == sympy.sympify("c1*(y - c2) + c3*(y - c2)**3 + c4*dy + c5*u")
    for estimate, truth in zip(formula.parameters.values(), [-2, offset, -0.9, -0.5, 2], strict=True):
        assert abs(estimate.value - truth) < 4 * estimate.deviation < 0.05


def test_the_printed_digits_reproduce_the_model():
    result = detected(lambda y, u: -1.3 * y + sin(1.7 * u), 1, PASCAL)
    assert result.formula().form == sympy.sympify("c1*(y - c2) + c3*sin(c4*u)")
    linear = detected(lambda y, u: -1.3 * y + 0.8 * u, 1, PASCAL)
    for formula in (result.formula(), linear.formula(), replace(linear, detected=None).formula()):
        for y, u in ((PASCAL, 0.0), (PASCAL + 0.5, 1.0)):
            estimate = formula.model.evaluate([y, u])
            assert abs(printed(formula, y=y, u=u) - estimate.value) < estimate.deviation


def test_a_conditional_deviation_is_that_of_the_inverse_covariance():
    spread = np.random.default_rng(0).normal(size=(4, 6)) * np.array([1e-6, 1, 1e3, 1e6])[:, None]
    expected = np.linalg.inv(spread @ spread.T).diagonal() ** -0.5
    np.testing.assert_allclose(conditional_deviations(spread, range(4)), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("function", "form"),
    [(lambda y, u: 5 / u**2 - 0.9 * y, "c1*y + c2/u**2"), (lambda y, u: 2 - 3 * y / u**2, "c1*y/u**2 + c2")],
)
def test_reciprocals_are_plain_forms(function, form):
    formula = detected(function, 1, experiment=(0.35, 0.3, 2.2, (1.5,))).formula()
    assert formula.form == sympy.sympify(form) and not formula.runners_up


def test_a_near_tie_quotes_the_formula():
    result = detected(lambda y, u: -2 * y + y / sqrt(1 + 2 * y * y) + exp(0.3 * u) - 1, 1)
    formula = result.formula()
    assert formula.runners_up
    for rival in formula.runners_up:
        assert rival.chosen.removeprefix("-") in formula.text
