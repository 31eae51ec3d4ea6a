"""`to_lpv`, against the plants' own functions, closed forms, and linear programs for the vertices."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

from tests.model import known
from torchlpv import DataError, SettingError, TorchLPVWarning
from torchlpv.simulation import get_system, system_names

control = pytest.importorskip("control")


def second_order(f, **more):
    return known.written({"y": "dy", "dy": f}, **more)


# Each example plant as a model, and the variables that must schedule it.
EXAMPLES = {
    "bilinear": (second_order("-y - 0.6*dy + (1 + 0.4*y)*u"), ("y",)),
    "duffing": (second_order("-y - 0.5*y^3 - 0.5*dy + u"), ("y",)),
    "friction": (second_order("-y - 0.2*dy - 0.5*tanh(2*dy) + u"), ("dy",)),
    "heater": (known.written({"y": "1 - exp(y) + u + 0.3*u^2"}), ("y", "u")),
    "inseparable": (second_order("-0.6*y - 0.4*dy + 0.5*u + tanh(u - y - 0.7*dy)"), ("y", "dy", "u")),
    "linear": (second_order("-y - 0.5*dy + u + 0.4*du", derivatives=1), ()),
    "pendulum": (second_order("-9.81*sin(y) - 1.6*dy + u"), ("y",)),
    "rate_feedthrough": (
        second_order("-y - 0.3*y^3 - 0.6*dy + u + 0.8*tanh(1.5*du)", derivatives=1),
        ("y", "du"),
    ),
    "saturation": (second_order("-4*y - 1.2*dy + 4*tanh(u)"), ("u",)),
    "tank": (known.written({"y": "-0.1*sqrt(max(y, 0)) + 0.1*u"}, box=(-0.5, 3.0)), ("y",)),
    "third_order": (
        known.written({"y": "dy", "dy": "d2y", "d2y": "-0.4*y - tanh(1.2*y) - 2*dy - 2*d2y + u"}),
        ("y",),
    ),
    "two_inputs": (
        second_order("-y - 0.4*y^3 - 0.6*dy + u1 + tanh(1.5*u2)", inputs=("u1", "u2")),
        ("y", "u2"),
    ),
    "van_der_pol": (
        second_order("-y + 0.5*(1 - y^2)*dy + 2*u + sin(2*u) + 0.2*d2u", derivatives=2),
        ("y", "u"),
    ),
}


def points_in(model, count=300):
    """Random points of the data's box, and some of its corners."""
    generator, lower, upper = np.random.default_rng(1), model.lower.numpy(), model.upper.numpy()
    corners = np.where(generator.integers(0, 2, (20, len(lower))), lower, upper)
    return np.vstack([generator.uniform(lower, upper, (count, len(lower))), corners])


def rates_and_outputs(lpv, points):
    (a, b, c, d), (x, u) = lpv.matrices(points), lpv.deviations(points)
    outputs = np.einsum("tij,tj->ti", c, x) + np.einsum("tij,tj->ti", d, u)
    rates = np.einsum("tij,tj->ti", a, x) + np.einsum("tij,tj->ti", b, u)
    return rates, outputs + [lpv.origin[name] for name in lpv.outputs]


def entries(system):
    return np.concatenate([x.ravel() for x in (system.A, system.B, system.C, system.D)])


def assert_enclosed(lpv, points):
    corners, weights = np.array([entries(x) for x in lpv.vertices]), lpv.weights(points)
    assert weights.min() >= 0 and weights.sum(1) == pytest.approx(1)
    frozen = np.hstack([x.reshape(len(points), -1) for x in lpv.matrices(points)])
    assert weights @ corners == pytest.approx(frozen, abs=1e-7)
    mixing = np.vstack([corners.T, np.ones(len(corners))])
    assert linprog(np.zeros(len(corners)), A_eq=mixing, b_eq=[*entries(lpv.at(points[0])), 1]).success


def test_every_example_plant_is_here():
    assert set(EXAMPLES) == set(system_names())


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_is_exact_and_enclosed_under_the_fewest_scheduling_variables(name):
    model, scheduling = EXAMPLES[name]
    lpv, points, names = model.to_lpv(), points_in(model), model.variables.names
    truth, (rates, outputs) = get_system(name).value(points, names), rates_and_outputs(lpv, points)
    assert lpv.scheduling == scheduling
    if name == "linear":
        # Its second state is dy − 0.4 u.
        truth = truth - 0.4 * points[:, names.index("du")]
    assert rates[:, -1] == pytest.approx(truth, abs=1e-9)
    assert outputs[:, 0] == pytest.approx(points[:, 0], abs=1e-9)
    assert_enclosed(lpv, points)
    # The matrices read nothing but the scheduling variables.
    alone = lpv.matrices({key: points[0, names.index(key)] for key in scheduling})
    for own, whole in zip(alone, lpv.matrices(points[0]), strict=True):
        assert own == pytest.approx(whole, abs=1e-12)


@pytest.mark.parametrize(
    ("model", "scheduling"),
    [
        (known.van_der_pol(), ("y", "dy", "u")),
        (known.duffing(), ("y",)),
        (second_order("-y - abs(dy)*dy - saturation(3*y - 1) + max(u - y, 0.2)"), ("y", "dy", "u")),
        (second_order("-y - dy - y*sign(dy) + u^3"), ("dy", "u")),
        (second_order("-y - y^3 - dy - y*sign(dy) + u"), ("y", "dy")),
        (second_order("-y - dy*sqrt(abs(dy)) + u/(3 + y)"), ("y", "dy")),
    ],
    ids=["splines", "powers", "kinks", "a jump times zero", "both factors schedule", "a cusp and a quotient"],
)
def test_it_is_exact_across_knots_and_kinks_and_beyond_the_data(model, scheduling):
    lpv, points = model.to_lpv(), points_in(model)
    origin = np.array([lpv.origin[name] for name in model.variables.names])
    everywhere = np.vstack([points, 1.45 * points, origin, *(origin + 10.0**-n * points for n in (5, 7, 9))])
    assert lpv.scheduling == scheduling
    assert rates_and_outputs(lpv, everywhere)[0][:, -1] == pytest.approx(model(everywhere), abs=1e-7)
    assert_enclosed(lpv, points)


def test_the_coupled_example_is_exact_too():
    rates = {
        "y1": "dy1",
        "dy1": "-y1 - 0.6*y1^3 - 0.6*dy1 + 0.8*(y2 - y1) + u",
        "y2": "dy2",
        "dy2": "1.2*(y1 - y2) - 0.3*dy2 - 0.4*tanh(2*dy2)",
    }
    model = known.written(rates, outputs=["y1", "y2"])
    lpv, points = model.to_lpv(), points_in(model)
    truth = get_system("two_masses").value(points, model.variables.names)
    assert lpv.scheduling == ("y1", "dy2") and len(lpv.vertices) == 4
    assert rates_and_outputs(lpv, points)[0][:, [1, 3]] == pytest.approx(truth, abs=1e-9)
    assert_enclosed(lpv, points)


def test_the_coefficients_are_the_textbooks():
    lpv = EXAMPLES["pendulum"][0].to_lpv(ranges={"y": (-1.0, 1.5)})
    assert lpv.origin == pytest.approx({"y": 0, "dy": 0, "u": 0})
    assert lpv.at(y=0.5).A.ravel() == pytest.approx([0, 1, -9.81 * np.sin(0.5) / 0.5, -1.6])
    assert lpv.at({"y": 0}).A[1, 0] == pytest.approx(-9.81)
    assert lpv.at(y=0.5).state_labels == ["y", "dy"]
    ends = sorted(vertex.A[1, 0] for vertex in lpv.vertices)
    assert ends == pytest.approx([-9.81, -9.81 * np.sin(1.5) / 1.5], rel=1e-4)
    assert [point for point, _ in lpv.grid(3)] == [{"y": -1.0}, {"y": 0.25}, {"y": 1.5}]
    assert [entries(x).tolist() for _, x in lpv.grid(2)] == [entries(x).tolist() for x in lpv.at(y=[-1, 1.5])]


def test_two_outputs_and_hidden_states_take_the_same_path():
    motor, points = known.motor(), points_in(known.motor())
    assert motor.to_lpv().scheduling == ("y1", "u")
    assert rates_and_outputs(motor.to_lpv(), points)[0][:, [0, 2]] == pytest.approx(motor(points), abs=1e-9)
    tanks = known.written(
        {"x1": "u - sqrt(x1)", "x2": "sqrt(x1) - 0.5*x2"}, outputs=["min(x2, 2.5)"], box=(0.2, 3.0)
    )
    lpv, points = tanks.to_lpv(y=2.0), points_in(tanks)
    assert lpv.origin == pytest.approx({"x1": 1, "x2": 2, "u": 1, "y": 2})
    assert np.hstack(rates_and_outputs(lpv, points)) == pytest.approx(tanks(points), abs=1e-7)
    assert_enclosed(lpv, points)


def test_a_measured_condition_schedules_rather_than_the_state_that_it_multiplies():
    model = second_order("-(2 + u2)*y - (1 + 0.3*u2)*dy + u1", inputs=("u1", "u2"))
    assert model.to_lpv().scheduling == ("u2",)
    assert len(model.to_lpv().vertices) == 2
    assert second_order("-(2 + u2)*y - dy + u1", inputs=("u1", "u2")).to_lpv().scheduling == ("u2",)
    chosen, points = model.to_lpv(scheduling=["y", "dy"]), points_in(model)
    assert rates_and_outputs(chosen, points)[0][:, 1] == pytest.approx(model(points), abs=1e-9)
    with pytest.raises(SettingError, match="still nonlinear.*Add u2"):
        model.to_lpv(scheduling=["y"])


def test_the_small_signal_form_follows_a_perturbation_along_a_trajectory():
    system, lpv = get_system("duffing"), EXAMPLES["duffing"][0].to_lpv(small_signal=True)

    def rates(t, state):
        """The large run, the run with a perturbation of 1e-5, and the LPV model's answer to one of 1."""
        large, small, (a, b, _, _) = np.sin(0.7 * t), np.cos(2 * t), lpv.matrices(y=state[0])
        f = [system.function(*state[i : i + 2], large + 1e-5 * small * i / 2) for i in (0, 2)]
        return [state[1], f[0], state[3], f[1], *(a @ state[4:] + b[:, 0] * small)]

    run = solve_ivp(rates, (0, 8), np.zeros(6), method="DOP853", rtol=1e-10, atol=1e-12).y
    assert run[4] == pytest.approx((run[2] - run[0]) / 1e-5, abs=1e-4)
    assert EXAMPLES["van_der_pol"][0].to_lpv(small_signal=True).scheduling == ("y", "dy", "u")


@pytest.mark.parametrize("f", ["-y - y^3 - dy + u + 0.4*du", "-y - dy + u + 0.4*tanh(du)"])
def test_a_dead_time_and_an_inputs_derivative_reach_the_frozen_systems(f):
    with pytest.warns(TorchLPVWarning, match="Padé"):
        frozen = second_order(f, derivatives=1, delay=0.3).to_lpv().at(y=0, du=0)
    s = 0.8j
    response = np.atleast_2d(frozen(s))[0] @ s ** np.arange(frozen.ninputs)
    assert frozen.input_labels == ["u", "du"][: 1 + ("tanh" in f)]
    assert response == pytest.approx((1 + 0.4 * s) / (s * s + s + 1) * np.exp(-0.3 * s))


def test_a_static_map_a_store_and_a_system_without_an_input_have_forms():
    assert known.written({}, outputs=["tanh(u)"]).to_lpv().at(u=1.0).D.item() == pytest.approx(np.tanh(1))
    cell = known.written({"q": "1 - u", "v": "u - v"}, outputs=["q^3 - v"])
    assert cell.to_lpv().origin["u"] == pytest.approx(1)
    assert known.duffing(inputs=0).to_lpv().at(y=1.0).A[1] == pytest.approx([-1.5, -0.3])


def test_a_jump_or_a_cusp_at_the_origin_is_refused_with_the_reason():
    with pytest.raises(SettingError, match="f jumps at dy = 0.*tanh in place of sign"):
        second_order("-y - dy - 0.3*sign(dy) + u").to_lpv()
    with pytest.raises(SettingError, match="infinitely steep at y = 0"):
        EXAMPLES["tank"][0].to_lpv(y=0.0)
    # A motor that turns has its equilibrium away from the jump.
    motor = known.written({"y": "-y - 0.3*sign(y) + u"})
    points = points_in(motor)
    assert rates_and_outputs(motor.to_lpv(y=1.0), points)[0][:, 0] == pytest.approx(motor(points))


def test_bad_arguments_are_refused():
    model = EXAMPLES["duffing"][0]
    for arguments, message in [
        ({"y": 1.0, "u": 0.0}, "needs an equilibrium"),
        ({"ranges": {"dy": (0, 1)}}, "ranges is"),
        ({"ranges": {"y": (1, 0)}}, "ranges is"),
        ({"ranges": 3}, "ranges is"),
        ({"scheduling": ["x"]}, "scheduling is"),
        ({"small_signal": True, "y": 1.0}, "has no origin"),
    ]:
        with pytest.raises(SettingError, match=message):
            model.to_lpv(**arguments)
    with pytest.raises(SettingError, match="No equilibrium"):
        known.written({"y": "1 + y^2 + u^2"}).to_lpv()
    with pytest.raises(SettingError, match="undefined"):
        _ = known.written({"y": "u - log(y)"}, box=(-1.0, 3.0)).to_lpv(y=1.0).vertices
    with pytest.raises(DataError, match="lack y"):
        model.to_lpv().at(u=1.0)
