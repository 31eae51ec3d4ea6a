"""`fit` finds the parameters and the functions of plants that SciPy simulated."""

from dataclasses import replace

import numpy as np
import pytest

import torchlpv
from tests.proposals import plants
from tests.proposals.plants import FS, assert_near, recorded, solved, waves
from torchlpv import Record

TIME = np.arange(400) / FS


def test_a_right_equation_is_certain_and_reaches_the_noise():
    result = torchlpv.fit("d2y = b*u - k*y - c*dy", plants.spring(k=4.0, c=0.6))
    assert_near(result, b=1.0, k=4.0, c=0.6)
    assert result.certain and result.model.states == ("y", "dy")
    assert result.validation.error == pytest.approx(0.01, rel=0.2)


def test_the_deviations_are_those_of_repeated_experiments():
    clean, errors = plants.lag(noise=0.0), []
    for seed in range(12):
        found = torchlpv.fit("dy = -a*y + b*u", recorded(clean.u, clean.y, seed, noise=0.05)).parameters
        errors += [(found[name].value - x) / found[name].deviation for name, x in (("a", 0.8), ("b", 2.0))]
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.5


def test_several_inputs_and_outputs_share_parameters_and_intermediate_values():
    u1, u2 = waves(1), waves(2)

    def rates(t, x):
        drag = 0.4 * (x[0] - x[1]) * abs(x[0] - x[1])
        return [u1(t) - 0.5 * x[0] - drag, drag - 0.5 * x[1] + 1.5 * u2(t), (x[1] - x[2]) / 0.7]

    time, x = solved(rates, [0.2, -0.1, 0.0])
    record = recorded(np.column_stack([u1(time), u2(time)]), np.column_stack([x[0], 1000 * x[2]]))
    text = """
        slip = y1 - v
        drag = c * slip * abs(slip)
        dy1 = u1 - a*y1 - drag
        dv = drag - a*v + b*u2
        dsensor = (v - sensor) / tau
        y2 = 1000*sensor
    """
    result = torchlpv.fit(text, record)
    assert_near(result, a=0.5, b=1.5, c=0.4, tau=0.7)
    assert result.model.states == ("y1", "v", "sensor") and result.certain
    assert result.trajectory[10:, 1] == pytest.approx(x[1, 10:], abs=0.03)


def test_a_long_chain_of_hidden_states():
    u = waves(top=0.3)
    time, x = solved(lambda t, x: (np.append(2 * u(t), x[:-1]) - x) / 0.4, np.zeros(8))
    lines = ["dx1 = (k*u - x1)/tau", *(f"dx{i + 1} = (x{i} - x{i + 1})/tau" for i in range(1, 8)), "y = x8"]
    assert_near(torchlpv.fit("\n".join(lines), recorded(u(time), x[-1])), k=2.0, tau=0.4)


def test_a_free_response_needs_no_input():
    _, (y, _) = solved(lambda t, x: [x[1], -9 * np.sin(x[0]) - 0.2 * x[1]], [2.0, 0.0], fs=20.0)
    assert_near(torchlpv.fit("d2y = -g*sin(y) - c*dy", recorded(None, y, fs=20.0)), g=9.0, c=0.2)


def test_an_inputs_derivative():
    u = waves()
    time, (y,) = solved(lambda t, x: -x + 2 * u(t) + 0.5 * (u(t + 1e-5) - u(t - 1e-5)) / 2e-5, [0.0])
    assert_near(torchlpv.fit("dy = -a*y + b*u + c*du", recorded(u(time), y)), a=1.0, b=2.0, c=0.5)


def quiet_at_first(u):
    """An input that is zero before the record, so that a dead time brings nothing unknown into it."""
    return lambda t: u(t) * np.tanh(np.maximum(t, 0.0) / 2) ** 2


def test_a_dead_time_between_two_samples_is_found_with_no_start():
    u = quiet_at_first(waves())
    time, (y,) = solved(lambda t, x: -x + 2 * u(t - 0.73), [0.0])
    assert_near(torchlpv.fit("dy = -a*y + b*u(t - lag)", recorded(u(time), y)), a=1.0, b=2.0, lag=0.73)


def test_one_input_arrives_at_two_times():
    u = quiet_at_first(waves())
    time, (y,) = solved(lambda t, x: -x + 2 * u(t - 0.25) - u(t - 1.62), [0.0])
    text = "dy = -a*y + b*u(t - 0.25) - c*u(t - echo)"
    result = torchlpv.fit(text, recorded(u(time), y), start={"echo": 1.4})
    assert_near(result, a=1.0, b=2.0, c=1.0, echo=1.62)
    assert result.model.simulate(u(time), state=[0.0]) == pytest.approx(y, abs=0.02)


def test_a_held_input_is_recognised():
    u, y = np.random.default_rng(0).standard_normal(400), np.zeros(400)
    for k in range(399):
        y[k + 1] = np.exp(-0.3) * y[k] + (1 - np.exp(-0.3)) * 2 * u[k]
    result = torchlpv.fit("dy = (k*u - y)/tau", recorded(u, y))
    assert_near(result, k=2.0, tau=1 / 3)
    assert result.model.held


def test_a_static_map_is_least_squares():
    u = waves()(TIME)
    record = recorded(u, 1 + 2 * u - 0.5 * u**2)
    result = torchlpv.fit("y = a*u**2 + b*u + c", record)
    values, covariance = np.polyfit(u, record.y, 2, cov=True)
    found = [result.parameters[name] for name in "abc"]
    assert [x.value for x in found] == pytest.approx(values, abs=2e-4) and result.model.states == ()
    assert [x.deviation for x in found] == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.2)


@pytest.mark.parametrize(("text", "right"), [("y = tanh(u)", True), ("y = u", False)])
def test_equations_with_nothing_to_fit_are_judged(text, right):
    u = waves()(TIME)
    result = torchlpv.fit(text, recorded(u, np.tanh(u)))
    assert result.certain == right and not result.parameters and str(result).startswith(text)


def covered(estimate, truth):
    low, high = estimate.band()
    return np.mean((low <= truth) & (truth <= high))


def test_the_bands_of_a_curve_cover_it():
    shares = []
    for seed in range(3):
        u = waves(seed)
        time, (y,) = solved(lambda t, x, u=u: 2 * u(t) - x - np.sin(2 * x), [0.0])
        result = torchlpv.fit("dy = 2*u - f(y)", recorded(u(time), y, seed))
        x = np.linspace(*np.quantile(y, [0.02, 0.98]), 50)
        estimate = result.model.subfunctions["f"].evaluate(x)
        assert estimate.deviation.max() < 0.1  # against the curve's ripple of ±1
        shares.append(covered(estimate, x + np.sin(2 * x)))
    assert np.mean(shares) > 0.85


def test_the_bands_of_a_surface_cover_it():
    u = waves(3)
    time, (y,) = solved(lambda t, x: u(t) - x * (1 + 0.5 * np.tanh(u(t))), [0.0], samples=800)
    result = torchlpv.fit("dy = f(y, u)", recorded(u(time), y))
    estimate = result.model.subfunctions["f"].evaluate(y, u(time))
    assert covered(estimate, u(time) - y * (1 + 0.5 * np.tanh(u(time)))) > 0.85
    assert np.median(estimate.deviation) < 0.02


def test_missing_starts_may_lie_eight_decades_apart():
    """A tuned circuit of 10 nF, 2 mH and 150 Ω."""
    fs, u = 5e5, waves(top=5e4)
    time, (y, _) = solved(lambda t, x: [x[1] / 1e-8, (u(t) - x[0] - 150 * x[1]) / 2e-3], [0.0, 0.0], fs=fs)
    result = torchlpv.fit("dy = i/C; di = (u - y - 150*i)/L", recorded(u(time), y, fs=fs))
    assert_near(result, C=1e-8, L=2e-3)
    result = torchlpv.fit("d2y = k*(u - y) - dy/tau", recorded(u(time), y, fs=fs))
    assert_near(result, k=5e10, tau=2e-3 / 150)


@pytest.mark.parametrize("start", [None, {"k": 4.0, "c": 0.6, "b": -1.0}], ids=["none", "wrong signs"])
def test_negative_parameters_are_found(start):
    result = torchlpv.fit("d2y = k*y + c*dy + b*u", plants.spring(k=4.0, c=0.6), start=start)
    assert_near(result, k=-4.0, c=-0.6, b=1.0)


def test_a_stable_plant_that_was_found_from_an_unstable_start_is_run_whole():
    result = torchlpv.fit("d2y = k*y + c*dy - b*u", plants.spring(3))
    assert_near(result, k=-4.0, c=-0.6, b=-1.0)
    assert "unstable" not in str(result) and result.validation.error == pytest.approx(0.01, rel=0.2)


def test_an_unstable_plant_in_a_loop_is_fitted_on_short_runs():
    command = waves()
    time, (y,) = solved(lambda t, x: 0.9 * x + 2 * (command(t) - 1.5 * x), [0.0])
    result = torchlpv.fit("dy = a*y + b*u", recorded(command(time) - 1.5 * y, y))
    assert_near(result, a=0.9, b=2.0)
    assert "unstable" in str(result)


def test_a_tank_that_runs_dry():
    u = waves(level=0.3, top=0.3)
    time, (y,) = solved(lambda t, x: max(u(t), 0) - 1.2 * np.sqrt(np.maximum(x, 0)), [1.0], method="RK45")
    assert (y < 1e-4).mean() > 0.05
    assert_near(torchlpv.fit("dy = b*max(u, 0) - k*sqrt(y)", recorded(u(time), y)), b=1.0, k=1.2)


def test_a_stiff_plant_with_a_kink():
    u = waves()
    time, (y, _) = solved(lambda t, x: [x[1] - 0.7 * x[0], 1e5 * (2 * abs(u(t)) - x[1])], [0.0, 0.0])
    result = torchlpv.fit("dy = x - a*y; dx = 1e5*(b*abs(u) - x)", recorded(u(time), y))
    assert_near(result, a=0.7, b=2.0)


def test_a_bound_that_the_truth_keeps_changes_nothing():
    free = torchlpv.fit("dy = -a*y + b*u", plants.lag())
    bounded = torchlpv.fit("dy = -a*y + b*u", plants.lag(), bounds={"a": (0.5, 100), "b": (None, 3)})
    for name, estimate in free.parameters.items():
        assert bounded.parameters[name].value == pytest.approx(estimate.value, abs=0.1 * estimate.deviation)
    assert bounded.certain


@pytest.mark.parametrize(("bounds", "words"), [((1, 2), "lower bound, 1,"), ((0, 0.5), "upper bound, 0.5,")])
def test_a_parameter_that_ends_on_a_bound_is_named(bounds, words):
    result = torchlpv.fit("dy = -a*y + b*u", plants.lag(a=0.8), bounds={"a": bounds})
    assert result.parameters["a"].value == pytest.approx(np.clip(0.8, *bounds)) and not result.certain
    assert any(warning.startswith(f"a ends on its {words}") for warning in result.warnings)


def test_each_record_has_its_own_value_and_the_model_has_their_mean():
    records = [plants.lag(seed, a=a) for seed, a in enumerate([0.5, 1.0, 3.0])]
    result = torchlpv.fit("dy = -a*y + b*u", records, per_record=["a"])
    assert_near(result, a=np.array([0.5, 1.0, 3.0]), b=2.0)
    assert result.model.estimates["a"].value == pytest.approx(1.5, rel=0.01)
    assert result.validation.error < 0.02


def test_a_first_value_fixes_the_scale_of_a_hidden_state():
    """Of dx = -k x and y = g x, the data shows only g x(0)."""
    record = recorded(None, 6 * np.exp(-0.1 * TIME))
    assert_near(torchlpv.fit("dx = -k*x; y = g*x; x(0) = 2", record), k=0.1, g=3.0)
    (warning,) = torchlpv.fit("dx = -k*x; y = g*x", record).warnings
    assert warning.startswith("The data cannot determine g:")


def test_a_first_value_holds_at_the_records_start_alone():
    """The first outputs are missing, and a long gap in the input splits the record."""
    u = waves()
    time, (x,) = solved(lambda t, x: -0.1 * x + u(t), [5.0], samples=600)
    record = recorded(u(time), 3 * x)
    y, inputs = record.y.copy(), record.u.copy()
    y[:30], inputs[250:330] = np.nan, np.nan
    assert_near(
        torchlpv.fit("dx = -a*x + b*u; y = g*x; x(0) = 5", Record(inputs, y, FS)), a=0.1, b=1.0, g=3.0
    )


@pytest.mark.parametrize(
    ("line", "start", "sign"), [("k ~ 1", None, 1), ("k ~ -1", None, -1), ("k ~ -1", 1, 1)]
)
def test_a_guess_in_the_text_picks_a_root_unless_a_start_is_given(line, start, sign):
    result = torchlpv.fit(f"dy = -0.8*y + k**2*u\n{line}", plants.lag(), start=start and {"k": start})
    assert_near(result, k=sign * 2**0.5)


def test_missing_samples_and_spikes_are_left_out():
    record = plants.spring()
    y = np.where(np.random.default_rng(0).random(400) < 0.1, np.nan, record.y)
    y[200:240], y[100] = np.nan, 50.0
    result = torchlpv.fit("d2y = b*u - k*y - c*dy", replace(record, y=y))
    assert_near(result, b=1.0, k=4.0, c=0.6)
    assert {part.reason for part in result.excluded} == {"missing", "spike"}


def test_an_output_that_is_sampled_seldom():
    record = plants.spring()
    result = torchlpv.fit(
        "d2y = b*u - k*y - c*dy", replace(record, y=np.where(TIME % 0.5 < 0.01, record.y, np.nan))
    )
    assert_near(result, b=1.0, k=4.0, c=0.6)


@pytest.mark.parametrize(
    ("text", "names", "combination", "value"),
    [
        ("d2y = u - k/m*y - 0.6*dy", "k and m", "k/m", 4.0),
        ("d2y = u - (k1 + k2)*y - 0.6*dy", "k1 and k2", "k1 + k2", 4.0),
        ("d2y = u - k/m**2*y - 0.6*dy", "k and m", "k/m**2", 4.0),
        ("d2x = b*u - 4*x - 0.6*dx; y = 2*g*x", "b and g", "b*g", 0.5),
    ],
)
def test_parameters_that_cannot_be_told_apart_are_named(text, names, combination, value):
    (warning,) = torchlpv.fit(text, plants.spring(k=4.0, c=0.6)).warnings
    start = f"The data cannot tell {names} apart: only {combination} is determined, at "
    assert warning.startswith(start)
    assert float(warning.removeprefix(start).split(". ")[0]) == pytest.approx(value, rel=0.01)


def test_a_combination_that_is_no_product_and_no_sum_is_not_taken_for_one():
    """The fit ends at r1 = r2, where a small move that keeps 1/r1 + 1/r2 keeps r1*r2 and r1 + r2 too."""
    (warning,) = torchlpv.fit("dy = 2*u - y/r1 - y/r2", plants.lag()).warnings
    assert warning.startswith("The data cannot tell r1 and r2 apart: a change of one is made up for")


def test_a_mass_that_divides_every_term_leaves_three_ratios():
    (warning,) = torchlpv.fit("d2y = (b*u - k*y - c*dy)/m", plants.spring()).warnings
    assert "only b/m, k/m and c/m are determined" in warning


def test_a_small_misfit_is_warned_of_if_a_linear_model_has_none():
    result = torchlpv.fit("dy = -a*y + b*u", plants.lag(offset=0.1))
    assert result.validation.error < 0.1 and "A linear model runs much closer" in result.warnings[0]


@pytest.mark.parametrize("text", ["dy = f(y) + u*g(u)", "dy = -0.8*y + 2*u + f(y)"])
def test_a_curve_that_is_determined_is_not_warned_of_even_if_it_is_flat(text):
    assert torchlpv.fit(text, plants.lag()).certain


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("dy = -a*y + b*u - c*max(y - 100, 0)", "c has no effect on the outputs"),
        ("dy = -a*y + b*f(u)", "cannot determine b: a learned function"),
        ("dy = f(y) + g(u)", "cannot determine the level or the scale of f and g"),
        ("dy = -a*y + b*u(t - lag)", "Leave the dead time out"),
        ("dy = -a*y + b", "The data has the input u, and the equations do not use it"),
        ("y = b*u", "That is a poor fit"),
    ],
)
def test_other_doubts_are_warned_of(text, words):
    u = waves()
    time, (y,) = solved(lambda t, x: -0.8 * x + 2 * u(t + 0.01), [0.0])
    result = torchlpv.fit(text, recorded(u(time), y))
    assert any(words in warning for warning in result.warnings) and not result.certain
