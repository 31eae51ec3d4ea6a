from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch

from tests.model import known
from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.expressions.graph import apply, variable
from torchlpv.model import DivergenceError, Model

FS = 4.0
TIME = np.arange(60) / FS
INPUT = 0.5 * np.sin(1.3 * TIME) + 0.3 * np.cos(0.4 * TIME)
FEEDTHROUGH = {"y": -1.0, "dy": -0.3, "u": 1.0, "du": 0.5, "d2u": 0.2}


def central(function, step=1e-5):
    return (function(step) - function(-step)) / (2 * step)


@pytest.mark.parametrize(
    "make",
    [
        known.duffing,
        known.van_der_pol,
        lambda: known.linear(FEEDTHROUGH, held=True),
        lambda: known.linear({"y": -1.0, "dy": -60.0, "u": 20.0}),
        lambda: known.duffing(delays=(0.6,)),
        lambda: known.linear(FEEDTHROUGH, delays=(0.6,), held=True),
        lambda: known.linear_system(
            [{"y1": -1.0, "y2": 0.5, "u": 1.0}, {"y1": -0.8, "du": 0.3}], (0, 0), delays=(0.1,)
        ),
    ],
    ids=["powers", "splines", "held", "stiff", "late", "held and late", "coupled and late"],
)
def test_gradients_match_finite_differences(make):
    model, random = make(), np.random.default_rng(0)
    u, state = (torch.tensor(x, requires_grad=True) for x in (INPUT, np.array([0.5, -0.2])))
    y = model.rollout(u, FS, state=state)
    probe = random.normal(size=y.shape)
    np.testing.assert_allclose(y.detach(), model.simulate(INPUT, FS, state=[0.5, -0.2]), atol=1e-12)
    (y * torch.from_numpy(probe)).sum().backward()

    def loss(u=INPUT, state=(0.5, -0.2)):
        return np.sum(model.simulate(u, FS, state=state, tolerance=1e-12) * probe)

    def moved_weights(step):
        model.weights.data += step * direction
        value = loss()
        model.weights.data -= step * direction
        return value

    direction = torch.from_numpy(random.normal(size=len(model.weights)))
    assert float(model.weights.grad @ direction) == pytest.approx(central(moved_weights), rel=1e-3)
    assert float(state.grad[1]) == pytest.approx(central(lambda h: loss(state=(0.5, h - 0.2))), rel=1e-3)
    # A change that the input's own continuation past its ends also predicts.
    change = np.cos(1.3 * TIME)
    assert u.grad.numpy() @ change == pytest.approx(central(lambda h: loss(INPUT + h * change)), rel=1e-3)


def test_each_of_several_inputs_gets_its_gradient():
    model = known.linear({"u1": 1.0, "u2": -2.0}, na=0, inputs=2, held=True)
    first, second = (torch.zeros(5, requires_grad=True) for _ in range(2))
    model.rollout([first, second], 1.0, state=[0.0])[-1].backward()
    np.testing.assert_allclose(first.grad, [1, 1, 1, 1, 0], atol=1e-6)
    np.testing.assert_allclose(second.grad, [-2, -2, -2, -2, 0], atol=1e-6)


@pytest.mark.parametrize("samples", [1, 9])
def test_a_free_response_has_the_closed_form_gradient(samples):
    state = torch.tensor([1.0], requires_grad=True)
    known.linear({"y": -0.5}, na=0, inputs=0).rollout(fs=2.0, state=state, samples=samples)[-1].backward()
    assert float(state.grad) == pytest.approx(np.exp(-0.25 * (samples - 1)), rel=1e-4)


@pytest.mark.filterwarnings("ignore:The simulation leaves")
def test_output_error_training_recovers_a_coefficient():
    measured = torch.from_numpy(
        known.linear({"y": -1.0, "dy": -0.3, "u": 1.0}).simulate(INPUT, FS, state=[0, 0])
    )
    model = known.linear({"y": -1.2, "dy": -0.5, "u": 0.8})
    optimiser = torch.optim.LBFGS(model.parameters(), max_iter=40, line_search_fn="strong_wolfe")

    def closure():
        optimiser.zero_grad()
        loss = (model.rollout(INPUT, FS, state=[0, 0]) - measured).square().mean()
        loss.backward()
        return loss

    optimiser.step(closure)
    assert model.structure.linear == pytest.approx({"y": -1.0, "dy": -0.3, "u": 1.0}, abs=2e-3)


def test_divergence_raises():
    with pytest.raises(DivergenceError):
        known.duffing(cubic=0.5).rollout(INPUT, FS, state=[3.0, 0.0])


def test_gradients_pass_through_dry_friction():
    """The jump of sign(dy) has no slope, but the moment at which it jumps moves with everything."""
    mass, time = known.linear({"y": -1.0, "u": 1.0}, nb=0).definition, np.arange(200) / 10
    friction = ClosedForm(apply("sign", variable(1)), tuple(mass.centre.tolist()), tuple(mass.scale.tolist()))
    weights = torch.cat([mass.weights.detach(), torch.tensor([-0.4 / mass.target_scale])])
    model = Model(replace(mass, terms=(*mass.terms, friction), weights=weights, spread=torch.zeros(4, 0)))
    u = 1.2 * np.sin(0.6 * time)
    model.rollout(u, 10.0, state=[1.0, 0.5]).square().sum().backward()

    def loss(place, step):
        model.weights.data[place] += step
        value = np.square(model.simulate(u, 10.0, state=[1.0, 0.5], tolerance=1e-11)).sum()
        model.weights.data[place] -= step
        return value

    differences = [central(partial(loss, place)) for place in range(4)]
    np.testing.assert_allclose(model.weights.grad, differences, atol=2e-4 * np.abs(differences).max())
