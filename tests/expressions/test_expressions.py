from dataclasses import replace

import numpy as np
import pytest
import sympy
import torch

import torchlpv
from tests.model.known import linear
from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.expressions.algebra import summands
from torchlpv.expressions.graph import apply, parameter, variable
from torchlpv.model import Model, stored_terms

X, A = variable(0), parameter(0)
UNITS = (0.0,) * 5, (1.0,) * 5


def with_term(model, term, weight):
    p = model.definition
    weights = torch.cat([p.weights.detach(), torch.tensor([weight / p.target_scale])])
    return Model(replace(p, terms=(*p.terms, term), weights=weights, spread=torch.zeros(len(weights), 0)))


def test_a_parameters_derivative_matches_sympy():
    x, a = sympy.symbols("x a", positive=True)
    ours = (X**A / (1 + apply("exp", -A * X))).derivative(A)
    theirs = (x**a / (1 + sympy.exp(-a * x))).diff(a)
    assert ours.evaluate([0.7], [1.3]) == pytest.approx(float(theirs.subs({x: 0.7, a: 1.3})))


def test_a_cusp_has_finite_derivatives():
    root, origin = apply("abs", X) ** A, torch.zeros(1, 1).double()
    assert ClosedForm(root.substituted("parameter", [0.5]), *UNITS).basis(origin, (0,)).item() == 0
    assert ClosedForm(root.derivative(A).substituted("parameter", [0.5]), *UNITS).basis(origin).item() == 0


def test_a_sum_is_split_through_its_constant_factors():
    terms = summands(-(A * (X + apply("sin", variable(1))) + 2) / 4)
    assert [term.variables for term in terms] == [(0,), (1,), ()]
    assert sum(term.evaluate([1.0, 2.0], [3.0]) for term in terms) == pytest.approx(-(5 + 3 * np.sin(2)) / 4)


def test_coulomb_friction_stops_a_mass_where_it_should():
    mass = linear({"u": 1.0})
    friction = ClosedForm(apply("sign", variable(1)), tuple(mass.centre.tolist()), tuple(mass.scale.tolist()))
    y = with_term(mass, friction, -0.5).run(np.zeros(200), state=[0.0, 1.0]).y
    assert y[-1] == pytest.approx(1.0, abs=1e-4)  # v² / 2F


@pytest.mark.parametrize("tree", [["print", ["number", 1]], ["sin"], "sin(y)", ["variable", 99], []])
def test_a_file_with_anything_but_known_operations_is_refused(tree, tmp_path, monkeypatch):
    model, describe = with_term(linear({"y": -1.0}), ClosedForm(X * X, *UNITS), 1.0), stored_terms.describe
    monkeypatch.setattr(
        stored_terms,
        "describe",
        lambda term: (
            describe(term) | {"expression": tree} if isinstance(term, ClosedForm) else describe(term)
        ),
    )
    model.save(tmp_path / "model.safetensors")
    with pytest.raises(torchlpv.DataError, match="damaged"):
        torchlpv.load(tmp_path / "model.safetensors")
