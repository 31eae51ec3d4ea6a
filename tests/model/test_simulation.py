import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

from tests.model import known
from torchlpv import DataError, Record, SettingError, TorchLPVWarning
from torchlpv.model import DivergenceError
from torchlpv.solvers import integrator, sensitivities

FS = 5.0
TIME = np.arange(400) / FS
OSCILLATOR = {"y": -1.0, "dy": -0.3, "u": 1.0}


def tones(time, derivative=0, rates=(0.7, 1.3, 2.9)):
    return sum(0.3 * w**derivative * np.sin(w * time + w + derivative * np.pi / 2) for w in rates)


def reference(rate, start, time=TIME):
    return solve_ivp(rate, time[[0, -1]], start, "DOP853", time, rtol=1e-11, atol=1e-11).y


def duffing_rate(t, x):
    return x[1], -x[0] - 0.5 * x[0] ** 3 - 0.3 * x[1] + tones(t)


@pytest.fixture(scope="module")
def truth():
    return reference(duffing_rate, [1.0, -0.5])


def test_a_run_agrees_with_scipy(truth):
    y = known.duffing().simulate(tones(TIME), FS, state=[1.0, -0.5])
    assert y.shape == TIME.shape
    np.testing.assert_allclose(y, truth[0], atol=1e-6)


def test_splines_and_input_derivatives_agree_with_scipy():
    def rate(t, x):
        return x[1], known.van_der_pol_f(*x, tones(t), tones(t, 2))

    y = known.van_der_pol().simulate(tones(TIME), FS, state=[0.5, 0.0])
    np.testing.assert_allclose(y, reference(rate, [0.5, 0.0])[0], atol=2e-3)


def test_an_input_at_a_third_of_the_sample_rate_is_followed_between_samples():
    w = 2 * np.pi * FS / 3
    response = np.exp(1j * w * TIME) / (1 - w**2 + 0.3j * w)
    y = known.linear(OSCILLATOR).simulate(
        np.cos(w * TIME), FS, state=[response[0].real, -w * response[0].imag]
    )
    np.testing.assert_allclose(y, response.real, atol=1e-3 * np.abs(response[0]))


@pytest.mark.parametrize("numerator", [[1.0], [0.5, 1.0], [0.2, 0.5, 1.0]])
def test_a_held_input_gives_the_zero_order_hold_response(numerator):
    slopes = OSCILLATOR | dict(zip(["u", "du", "d2u"], numerator[::-1], strict=False))
    u = np.append(0.0, np.random.default_rng(0).uniform(-1, 1, len(TIME) - 1))
    expected = signal.lsim((numerator, [1, 0.3, 1]), u, TIME, interp=False)[1]
    np.testing.assert_allclose(known.linear(slopes, held=True).simulate(u, FS), expected, atol=1e-6)
    np.testing.assert_allclose(known.linear(slopes).simulate(u, FS, hold=True), expected, atol=1e-6)


@pytest.mark.parametrize("count", [4, 50, 400])
def test_the_state_is_fitted_to_the_first_samples(truth, count):
    y = known.duffing().simulate(tones(TIME), FS, initial=truth[0, :count])
    np.testing.assert_allclose(y, truth[0], atol=1e-5)


def test_the_fitted_state_averages_the_noise(truth):
    noisy = truth[0] + 0.05 * np.random.default_rng(1).normal(size=len(TIME))
    y = known.duffing().simulate(Record(tones(TIME), noisy, FS))
    assert np.abs(y - truth[0]).max() < 0.04


def test_without_a_start_the_run_begins_at_rest():
    np.testing.assert_allclose(known.duffing().simulate(np.full(50, 1.5)), 1.0, atol=1e-7)


@pytest.mark.parametrize("slopes", [{"y": -2.0}, {"y": -1.0, "dy": -2.0, "d2y": -2.0}])
def test_first_and_third_orders(slopes):
    order = len(slopes)

    def rate(t, x):
        return *x[1:], np.dot(list(slopes.values()), x) + tones(t)

    expected = reference(rate, [0.4] * order)[0]
    y = known.linear(slopes | {"u": 1.0}, na=order - 1).simulate(tones(TIME), FS, expected[:30])
    np.testing.assert_allclose(y, expected, atol=1e-6)


def test_several_inputs_as_columns_or_as_a_list():
    model = known.linear({"y": -1.0, "dy": -0.3, "u1": 1.0, "du2": -0.4}, inputs=2)
    expected = reference(lambda t, x: (x[1], -x[0] - 0.3 * x[1] + tones(t) - 0.4 * np.cos(t)), [0, 0])[0]
    for u in ([tones(TIME), np.sin(TIME)], np.column_stack([tones(TIME), np.sin(TIME)])):
        np.testing.assert_allclose(model.simulate(u, FS, state=[0, 0]), expected, atol=1e-6)


def test_a_model_without_input_rings_down():
    expected = reference(lambda t, x: (x[1], -x[0] - 0.5 * x[0] ** 3 - 0.3 * x[1]), [1.5, 0])[0]
    y = known.duffing(inputs=0).simulate(None, FS, expected[:20], samples=len(TIME))
    np.testing.assert_allclose(y, expected, atol=1e-6)


@pytest.mark.parametrize("samples", [1, 2, 3, 7])
def test_very_short_inputs(samples):
    y = known.linear({"u": 1.0}, na=0).simulate(np.arange(samples) / 10, 1.0, state=[0.0])
    np.testing.assert_allclose(y, np.arange(samples) ** 2 / 20, atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_divergence_says_where_it_began():
    model, u = known.duffing(cubic=0.5), np.where(TIME < 40, 0.0, 2.0)
    with pytest.raises(DivergenceError, match="diverged.*began at sample 2[01]\\d") as caught:
        model.simulate(u, FS)
    run = model.run(u, FS)
    assert run.diverged_at == caught.value.run.diverged_at
    assert 200 < run.diverged_at <= len(run.y) < 230
    assert np.isfinite(run.trajectory).all()


def test_slow_growth_is_divergence_too():
    assert known.linear({"y": 0.5, "u": 1.0}, na=0).run(tones(TIME), FS, state=[0.1]).diverged


def test_a_stiff_run_takes_few_steps_and_follows_its_slow_solution():
    run = known.linear({"y": -1e6, "u": 1e6}, na=0).run(tones(TIME), FS, max_steps=10)
    np.testing.assert_allclose(run.y[1:], tones(TIME - 1e-6)[1:], atol=1e-6)


def test_a_run_that_needs_too_many_steps_is_given_up():
    run = known.linear({"y": -1e6, "u": 1e6}).run(tones(TIME), FS, state=[1.0, 0.0], max_steps=10)
    assert "too stiff" in run.failure


@pytest.mark.parametrize("hold", [False, True])
def test_a_run_in_short_stretches_is_the_same_run(hold, monkeypatch):
    model = known.linear(OSCILLATOR | {"du": 0.5})
    whole = model.simulate(tones(TIME), FS, hold=hold)
    monkeypatch.setattr("torchlpv.model.simulation.plant.CHUNK_STEPS", 29)
    np.testing.assert_allclose(model.simulate(tones(TIME), FS, hold=hold), whole, atol=1e-7)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "arguments",
    [
        {"u": 1e300 * tones(TIME)},
        {"initial": [1e5] * 9},
        {"state": [1e300, 0]},
    ],
    ids=["input", "initial", "state"],
)
def test_absurd_sizes_end_in_words_and_never_in_nan(arguments):
    run = known.duffing().run(**{"u": tones(TIME), "max_steps": 20} | arguments)
    assert np.isfinite(run.y).all() and (run.diverged or run.excursion)


def test_leaving_the_covered_region_warns():
    with pytest.warns(TorchLPVWarning, match="leaves the region.*u spans"):
        known.duffing().simulate(8 * tones(TIME), FS)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"u": None}, DataError, "has an input"),
        ({"u": []}, DataError, "at least one sample"),
        ({"u": np.zeros((9, 2))}, DataError, "has 1 input"),
        ({"u": [0.0, np.nan]}, DataError, "missing value.*sample 1"),
        ({"u": ["a", "b"]}, DataError, "real numbers"),
        ({"fs": 1e-9}, DataError, "rate in Hz"),
        ({"fs": 1e200}, DataError, "rate in Hz"),
        ({"initial": [1e200]}, DataError, "units"),
        ({"fs": -1}, DataError, "fs is -1"),
        ({"initial": np.zeros(11)}, DataError, "first samples"),
        ({"initial": [np.inf]}, DataError, "infinite"),
        ({"state": [1.0]}, DataError, "each of y, dy"),
        ({"state": [0, 0], "initial": [0]}, SettingError, "Both"),
        ({"hold": "yes"}, SettingError, "hold is"),
        ({"tolerance": 0}, SettingError, "tolerance is"),
        ({"samples": 5}, SettingError, "samples is 5"),
        ({"max_steps": -1}, SettingError, "max_steps is"),
    ],
)
def test_bad_requests_are_refused(arguments, error, words):
    with pytest.raises(error, match=words):
        known.duffing().run(**{"u": np.zeros(10)} | arguments)


@pytest.mark.parametrize("function", [integrator.integrate, sensitivities.propagate])
def test_the_compiled_code_asks_numba_for_no_private_option(function):
    assert not [name for name in function.targetoptions if name.startswith("_")]
