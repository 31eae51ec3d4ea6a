"""A model with states of its own does all that a detected one does."""

import copy
import pickle

import control
import numpy as np
import pytest
import torch

from tests.model.written import FS, UNCERTAINTY, state_model
from tests.proposals import plants
from torchlpv import DataError, SettingError
from torchlpv.model.simulation.interpolation import PREDICTOR_SAMPLES

TIME = np.arange(120) / FS
INPUT = plants.waves(level=1.0, size=0.3, top=0.4)
TANKS = "dupper = b*u - k*upper**2; dlower = k*upper**2 - lower/tau; y = 2*lower + 0.1*u"


def tanks():
    return state_model(TANKS, b=0.8, k=0.5, tau=1.5)


def true_run(first):
    """The tanks' states and their output, by SciPy."""
    _, x = plants.solved(
        lambda t, x: [0.8 * INPUT(t) - 0.5 * x[0] ** 2, 0.5 * x[0] ** 2 - x[1] / 1.5], first, len(TIME)
    )
    return x.T, 2 * x[1] + 0.1 * INPUT(TIME)


def test_a_run_from_a_state_has_the_true_states_and_output():
    (states, y), run = true_run([0.3, 2.0]), tanks().run(INPUT(TIME), state=[0.3, 2.0])
    assert tanks().states == ("upper", "lower") and not run.diverged
    assert run.y == pytest.approx(y, abs=1e-5)
    assert run.trajectory == pytest.approx(np.column_stack([states, INPUT(TIME)]), abs=1e-5)


def test_a_run_starts_at_rest_at_the_stable_equilibrium():
    u = INPUT(0.0)
    _, y = true_run([(1.6 * u) ** 0.5, 1.2 * u])
    assert tanks().simulate(INPUT(TIME)) == pytest.approx(y, abs=1e-5)


def test_the_first_outputs_give_the_hidden_states():
    states, y = true_run([0.3, 2.0])
    run = tanks().run(INPUT(TIME), initial=y[:30])
    assert run.trajectory[0, :2] == pytest.approx(states[0], abs=1e-3)
    assert tanks().simulate(plants.recorded(INPUT(TIME), y, noise=0.0)) == pytest.approx(y, abs=1e-4)


def test_a_first_value_is_where_a_run_starts():
    model = state_model("dx = -k*x; y = 3*x; x(0) = 2", inputs=0, k=0.5)
    assert model.simulate(samples=120) == pytest.approx(6 * np.exp(-0.5 * TIME), abs=1e-6)
    assert model.simulate(samples=120, state=[1.0]) == pytest.approx(3 * np.exp(-0.5 * TIME), abs=1e-6)


def test_a_static_map_runs():
    model, u = state_model("y1 = a*u1*u2; y2 = u2", outputs=2, inputs=2, a=2.0), np.eye(3, 2) + 1
    assert model.simulate(u) == pytest.approx(np.array([[4, 1], [4, 2], [2, 1]]))
    np.testing.assert_allclose(model.linearize(u1=1.0, u2=3.0).D, [[6, 2], [0, 1]])


def test_what_it_lacks_is_refused_with_what_to_use():
    with pytest.raises(DataError, match="one finite number for each of upper, lower"):
        tanks().simulate(INPUT(TIME), state=[1.0])
    for name in "structure", "structures", "equations", "constant":
        with pytest.raises(SettingError, match="Use its equation, states, estimates and subfunctions"):
            getattr(tanks(), name)


LATE = "dx = b*u(t - lag) - x - c*x**3; dz = rate*(x - z); y = z + c*u"


@pytest.mark.parametrize("held", [False, True], ids=["smooth", "held"])
@pytest.mark.parametrize("rate", [2.0, 1e5], ids=["mild", "stiff"])
def test_the_gradients_of_a_rollout_are_those_of_finite_differences(held, rate):
    model = state_model(LATE, held=held, b=1.5, lag=0.237, c=0.3, rate=rate)
    generator = np.random.default_rng(0)
    # The input is at rest near the record's ends, where a smooth input's derivatives are not exact.
    rest = np.zeros(PREDICTOR_SAMPLES + 20)
    pulse = np.concatenate([rest, INPUT(TIME[:40]) * np.sin(np.linspace(0, np.pi, 40)) ** 8, rest])
    u, state = torch.tensor(pulse, requires_grad=True), torch.tensor([0.4, -0.2]).double()
    weights = torch.tensor(generator.standard_normal(len(u)))

    def loss():
        return weights @ model.rollout(u, state=state, tolerance=1e-11)

    state.requires_grad_()
    loss().backward()
    moves = [(model.weights, step) for step in torch.diag(model.weights.detach())]
    moves += [(x, x.detach() * torch.tensor(generator.standard_normal(len(x)))) for x in (u, state)]
    for tensor, step in moves:
        kept, ends = tensor.detach().clone(), []
        for sign in 1, -1:
            tensor.data = kept + sign * 1e-4 * step
            ends.append(loss().item())
        tensor.data = kept
        assert (tensor.grad @ step).item() == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-4, abs=1e-6)


def test_training_finds_a_parameter_and_the_model_follows_it():
    model, y = state_model(TANKS, b=0.8, k=0.5, tau=1.0), torch.tensor(true_run([0.3, 2.0])[1])
    optimiser = torch.optim.LBFGS(model.parameters(), max_iter=60, line_search_fn="strong_wolfe")

    def closure():
        optimiser.zero_grad()
        loss = (model.rollout(INPUT(TIME), state=[0.3, 2.0]) - y).square().sum()
        loss.backward()
        return loss

    optimiser.step(closure)
    assert model.estimates["tau"].value == pytest.approx(1.5, rel=1e-3)
    assert model.simulate(INPUT(TIME), state=[0.3, 2.0]) == pytest.approx(y.numpy(), abs=1e-3)


def test_the_right_sides_and_their_derivatives_are_the_closed_forms():
    model, point = tanks(), {"upper": 2.0, "lower": 3.0, "u": 1.0}
    found = model.evaluate(point)
    assert model(point) == pytest.approx([-1.2, 0.0, 6.1]) and found.value == pytest.approx(model(point))
    assert found.deviation == pytest.approx(UNCERTAINTY * np.array([np.hypot(0.8, 2), np.hypot(2, 2), 0]))
    assert model.coefficients(point).value == pytest.approx(
        np.array([[-2, 0, 0.8], [2, -2 / 3, 0], [0, 2, 0.1]])
    )
    hessian = np.zeros((3, 3, 3))
    hessian[:2, 0, 0] = -1, 1
    assert model.hessian(point).value == pytest.approx(hessian)
    assert model.hessian(np.ones((5, 3))).deviation.shape == (5, 3, 3, 3)


@pytest.mark.parametrize("given", [{"u": 2.5}, {"y": 6.25}, {"upper": 2.0}])
def test_an_operating_point_follows_from_an_input_an_output_or_a_state(given):
    assert tanks().operating_point(**given) == pytest.approx({"upper": 2.0, "lower": 3.0, "u": 2.5})


def test_the_linearisation_has_the_closed_form_response():
    s = 0.7j
    assert tanks().linearize(u=2.5)(s) == pytest.approx(2 * 2 * 0.8 / ((s + 2) * (s + 2 / 3)) + 0.1)


def test_python_control_runs_it_as_scipy_does():
    time = np.linspace(0, TIME[-1], 5 * len(TIME) - 4)
    response = control.input_output_response(
        tanks().to_control(), time, INPUT(time), [0.3, 2.0], solve_ivp_kwargs={"rtol": 1e-7}
    )
    assert np.ravel(response.outputs)[::5] == pytest.approx(true_run([0.3, 2.0])[1], abs=1e-3)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_a_result_is_the_same_and_its_own(duplicate):
    result, u = plants.heater_result(), plants.waves()(TIME)
    other = duplicate(result)
    assert str(other) == str(result) and other.to_dict() == result.to_dict()
    before = result.model.simulate(u)
    np.testing.assert_array_equal(other.model.simulate(u), before)
    other.model.weights.data[0] *= 1.1
    assert np.abs(other.model.simulate(u) - before).max() > 1e-3
    np.testing.assert_array_equal(result.model.simulate(u), before)
