"""What every kind of basis function must do. A new kind adds one line to `KINDS`."""

import json

import numpy as np
import pytest
import safetensors
import torch
from scipy.integrate import solve_ivp

import torchlpv
from tests.model import known
from torchlpv.bases import Basis, Power, Spline, Term
from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.bases.ridges import Ridge
from torchlpv.expressions.graph import BINARY, FUNCTIONS, apply, variable
from torchlpv.model import Model, Parameters, stored_terms
from torchlpv.variables import Variables

KNOTS = (-2.0, -0.7, 0.1, 0.9, 2.0)
Y, DY, U = map(variable, range(3))
POSITIVE = 1.2 + 0.1 * Y * U
UNITS = (0.1, 0.0, -0.2), (0.8, 1.1, 1.0)
KINDS = {
    "monomial": Term((Power(0, 2), Power(2, 1))),
    "limited power": Term((Power(0, 3, (-0.5, 0.8)),)),
    "curve": Term((Spline(1, KNOTS),)),
    "surface": Term((Spline(0, KNOTS), Spline(2, KNOTS))),
    "ridge": Ridge((0, 1, 2), (0.6, -0.3, 0.7), KNOTS),
    "tilted ridge": Ridge((0, 1, 2), (0.6, -0.3, 0.7), KNOTS, ((0.3, 0.6, 0.0), (0.1, -0.2, -0.3))),
    **{name: ClosedForm(apply(name, POSITIVE, 1.1 + 0.3 * DY), *UNITS) for name in BINARY},
    **{
        name: ClosedForm(
            apply(name, POSITIVE if name in ("log", "sqrt", "tan") else 0.3 + Y - 0.5 * U), *UNITS
        )
        for name in FUNCTIONS
    },
}
POINTS = 3 * torch.rand(40, 3, generator=torch.Generator().manual_seed(1), dtype=torch.float64) - 1.5
pytestmark = pytest.mark.parametrize("term", KINDS.values(), ids=KINDS)


def oscillator(term):
    """A damped, driven oscillator with a little of the term."""
    terms = (*(Term((Power(j, 1),)) for j in range(3)), term)
    weights = torch.cat([torch.tensor([-1.0, -0.8, 0.5]), 0.1 * torch.arange(term.size).cos()]).double()
    centre, scale = torch.tensor([[0.1, 0.0, -0.2], [0.8, 1.1, 1.3]]).double()
    spread, box = 0.01 * torch.eye(len(weights)).double(), torch.full((3,), 9.0).double()
    return Model(
        Parameters(Variables(1, 0), terms, weights, spread, centre, scale, 1.5, -box, box, 10.0, 2.0)
    )


def test_it_describes_itself(term):
    assert isinstance(term, Basis) and term.nonlinear
    assert term.basis(POINTS).shape == (len(POINTS), term.size)
    for j in set(range(3)) - set(term.variables):
        assert term.basis(POINTS + torch.eye(3)[j]).equal(term.basis(POINTS))


@pytest.mark.parametrize("wrt", [(), (0,), (2,)])
def test_derivatives_match_differences(term, wrt):
    for j, step in enumerate(1e-6 * torch.eye(3).double()):
        difference = (term.basis(POINTS + step, wrt) - term.basis(POINTS - step, wrt)) / 2e-6
        torch.testing.assert_close(term.basis(POINTS, (*wrt, j), {}), difference, rtol=1e-5, atol=1e-7)


def test_compiled_code_agrees_with_torch(term):
    model = oscillator(term)
    field = known.machine_code(model)
    np.testing.assert_allclose([field(x)[0] for x in POINTS.numpy()], model(POINTS.numpy()), atol=1e-12)


def test_a_run_agrees_with_scipy(term):
    model, time = oscillator(term), np.arange(30) / 10
    field = known.machine_code(model)
    truth = solve_ivp(
        lambda _, x: [x[1], *field(np.append(x, 0.7))], (0, 3), [1.0, 0.0], t_eval=time, rtol=1e-9, atol=1e-9
    )
    np.testing.assert_allclose(model.simulate(np.full(30, 0.7), state=[1.0, 0.0]), truth.y[0], atol=1e-5)


def test_it_is_saved_in_the_earliest_format_and_loaded_exactly(term, tmp_path):
    model = oscillator(term)
    model.save(tmp_path / "model.safetensors")
    loaded = torchlpv.load(tmp_path / "model.safetensors")
    assert loaded.definition.terms == model.definition.terms
    np.testing.assert_array_equal(loaded(POINTS.numpy()), model(POINTS.numpy()))
    with safetensors.safe_open(tmp_path / "model.safetensors", "numpy") as file:
        released = isinstance(term, Term) and "limits" not in json.dumps(stored_terms.describe(term))
        assert file.metadata()["format"] == ("1" if released else "2")
