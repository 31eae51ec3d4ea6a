"""The fit to the free run, its bands and its folds, against SciPy's least squares and the plant itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import lfilter

from torchlpv.fitting.bands import spread_of
from torchlpv.fitting.held_out import HeldOut, fold_models, held_out_runs
from torchlpv.fitting.output_error import descend, fit_output_error
from torchlpv.fitting.residuals import inflation
from torchlpv.fitting.runs import LOST, run_windows
from torchlpv.fitting.stretches import FOLDS, Stretch, run_data
from torchlpv.solvers.least_squares import Status

SAMPLES, DEVIATION = 800, 0.02


@pytest.fixture(scope="module")
def clean(duffing):
    return Stretch(*duffing.run(SAMPLES), duffing.fs)


def noisy(stretch, seed=0, pole=0.0):
    noise = lfilter([1.0], [1.0, -pole], np.random.default_rng(seed).normal(size=len(stretch)))
    return run_data([replace(stretch, y=stretch.y + DEVIATION * (noise / noise.std())[:, None])])


def weights_of(model):
    return model.parameters.weights.numpy()


def test_the_fit_and_its_bands_are_those_of_least_squares(duffing):
    data = noisy(Stretch(*duffing.run(160), duffing.fs))
    fitted = fit_output_error(duffing.model(1.1 * duffing.weights), data)
    best = least_squares(
        lambda x: (duffing.run(160, x[:4], state=x[4:])[1] - data.stretches[0].y)[:, 0] / DEVIATION,
        [*duffing.weights, 0.5, -0.3],
        diff_step=1e-5,
        ftol=1e-4,
    )
    deviations = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())[:4]
    assert (np.abs(weights_of(fitted.runs.model) - best.x[:4]) < deviations).all()
    np.testing.assert_allclose(
        duffing.wide * np.linalg.norm(spread_of(fitted.last), axis=1), deviations, rtol=0.25
    )


@pytest.mark.parametrize("pole", [0.0, 0.9])
def test_the_bands_match_the_scatter_of_repeated_fits(duffing, clean, pole):
    fits = [fit_output_error(duffing.model(), noisy(clean, seed, pole)) for seed in range(20)]
    errors = [weights_of(fit.runs.model) - duffing.weights for fit in fits]
    bands = [duffing.wide * np.linalg.norm(spread_of(fit.last), axis=1) for fit in fits]
    assert np.sqrt(np.mean(np.square(errors) / np.square(bands))) == pytest.approx(1, abs=0.35)


def test_short_windows_bring_back_a_run_that_is_lost(duffing, clean):
    start, data = duffing.model(np.array([-3.0, 0.1, 0.3, -0.1])), noisy(clean)
    assert not run_windows(start, data, data.windows(SAMPLES)).error < LOST
    fitted = fit_output_error(start, data)
    assert fitted.runs.horizon == SAMPLES
    np.testing.assert_allclose(weights_of(fitted.runs.model), duffing.weights, atol=0.02)


def test_a_dead_time_is_fitted_between_samples_and_across_a_gap(duffing):
    u, y = duffing.run(SAMPLES, delay=3.3)
    y[300:420] = np.nan
    fitted = fit_output_error(duffing.model(delay=2.5), noisy(Stretch(u, y, duffing.fs)))
    assert fitted.runs.model.delays * duffing.fs == pytest.approx([3.3], abs=0.05)


def test_a_folds_model_does_not_follow_that_fold(duffing, clean):
    data = noisy(clean)
    last = data.folds[0] == FOLDS - 1
    data.stretches[0].y[last] *= 1.1
    errors = [
        np.abs(weights_of(model) - duffing.weights).max()
        for model in fold_models(fit_output_error(duffing.model(), data))
    ]
    assert errors[-1] < 0.02 and errors[-1] < min(errors[:-1]) / 2


def test_the_true_model_misses_held_out_samples_by_the_noise_and_beats_a_wrong_one(duffing, clean):
    data = noisy(clean)
    true, wrong = (
        held_out_runs([duffing.model(weights)] * FOLDS, data, SAMPLES)
        for weights in (duffing.weights, duffing.weights * [1, 1, 1, 0.9])
    )
    assert true.error == pytest.approx(DEVIATION / clean.y.std(), rel=0.1)
    np.testing.assert_allclose(true.simulated, clean.y[np.rint(true.time * clean.fs).astype(int)], atol=0.02)
    assert true.beats(wrong) and not wrong.beats(true) and not true.beats(wrong, by=wrong.error)


def test_a_lead_in_one_stretch_alone_is_chance():
    def runs(errors):
        return HeldOut(np.arange(1600), np.zeros((1600, 1)), errors[:, None], np.zeros(1600), np.ones(1))

    even, uneven = np.full(1600, 0.1), np.repeat([0.5, *[0.08] * 15], 100)
    assert runs(even).error < runs(uneven).error and not runs(even).beats(runs(uneven))
    assert runs(even).beats(runs(1.1 * even))


def test_a_rest_does_not_get_a_fold_to_itself(clean):
    y = np.concatenate([clean.y, np.zeros_like(clean.y)])
    (folds,) = run_data([Stretch(y, y, clean.fs)]).folds
    assert set(folds[:SAMPLES]) == set(range(FOLDS))


@pytest.mark.parametrize("pole", [0.0, 0.8])
def test_slow_signals_see_the_textbook_inflation_of_autoregressive_noise(pole):
    generator = np.random.default_rng(0)
    residual, slow = (lfilter([1.0], [1.0, -a], generator.normal(size=40_000)) for a in (pole, 0.998))
    assert inflation(residual, slow) == pytest.approx((1 + pole) / (1 - pole), rel=0.25)


def test_the_bands_follow_the_noise_of_the_stretch_that_informs_the_fit(duffing, clean):
    rest = Stretch(*(0 * x for x in (clean.u, clean.y)), clean.fs, experiment=1)
    (moving,) = noisy(clean).stretches
    alone, both = (fit_output_error(duffing.model(), run_data(x)) for x in ([moving], [moving, rest]))
    bands = [np.linalg.norm(spread_of(fit.last), axis=1) for fit in (alone, both)]
    np.testing.assert_allclose(bands[1], bands[0], rtol=0.1)


def test_a_fit_says_why_it_stopped(duffing, clean):
    data, start = noisy(clean), duffing.model(1.2 * duffing.weights)
    runs = run_windows(start, data, data.windows(SAMPLES))
    assert [descend(runs, steps).status for steps in (1, 30)] == [Status.OUT_OF_STEPS, Status.CONVERGED]
    assert descend(runs.of(duffing.model(-duffing.weights))).status is Status.DIVERGED
