"""The Kalman filter's predictions, the stored disturbance, a free run's bands and the residual tests."""

import copy
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import safetensors
import safetensors.numpy
import torch
from scipy.linalg import expm, solve_discrete_are

import torchlpv
from scripts.catalogue.disturbed import DEVELOPMENT, SENSOR_NOISE
from tests.model import known
from tests.model.exports.kinds import KINDS, model_of, steps_for
from torchlpv import DataError, Record, SettingError
from torchlpv.model.disturbance import Disturbance

SPRING = DEVELOPMENT["spring"]


@cache
def spring(extra=0.0):
    """The fit of one record, another record, and the true states along that."""
    fitted = torchlpv.fit(SPRING.equations, SPRING.record(0, extra=extra)[0], start=SPRING.truth, hold=True)
    return fitted, *SPRING.record(1, extra=extra)


def covered(estimate, truth):
    low, high = estimate.band()
    return np.mean(((low < truth) & (truth < high))[50:])


def test_a_linear_model_has_the_riccati_equations_variances():
    model, a, seconds = known.linear({"y": -2.0, "dy": -0.7, "u": 3.0}), np.array([[0, 1], [-2, -0.7]]), 0.05
    model._disturbance = Disturbance(np.array([0.0, 0.3]), np.array([0.01]))
    # Van Loan's block exponential gives the noise of one sample.
    blocks = expm(seconds * np.block([[-a, np.diag([0.0, 0.3])], [np.zeros((2, 2)), a.T]]))
    transition, c = blocks[2:, 2:].T, np.array([[1.0, 0.0]])
    q = transition @ blocks[:2, 2:]
    np.testing.assert_allclose(model.covariances()[0], q, rtol=2e-3)
    covariance = solve_discrete_are(transition.T, c.T, q, [[0.01]])
    record = Record(*np.random.default_rng(0).normal(size=(2, 300)), 1 / seconds)
    for steps in range(1, 6):
        assert model.predict(record, steps).deviation[-1] ** 2 == pytest.approx(
            covariance[0, 0] + 0.01, rel=2e-3
        )
        covariance = transition @ covariance @ transition.T + q


def test_the_disturbance_is_the_true_one_and_the_bands_hold():
    result, record, states = spring()
    result.model.predict(record[:100])
    found, sizes = result.model._disturbance, SPRING._calm.var(axis=0)
    assert found.intensities[1] == pytest.approx(SPRING.intensity * sizes[1], rel=0.25)
    assert found.variances[0] == pytest.approx(SENSOR_NOISE**2 * sizes[0], rel=0.15)
    for steps in (1, 10):
        prediction = result.model.predict(record, steps)
        assert 0.92 < covered(prediction, record.y) < 0.98
    assert 0.9 < covered(prediction.states["dy"], states[:, 1]) < 0.99


def test_a_prediction_uses_no_later_output():
    result, record, _ = spring()
    changed = replace(record, y=record.y + (np.arange(len(record)) >= 500))
    first, second = (result.model.predict(each, steps=7).value for each in (record, changed))
    assert np.array_equal(first[:507], second[:507]) and first[507] != second[507]


def test_gaps_widen_the_bands():
    result, record, _ = spring()
    u, y = record.u.copy(), record.y.copy()
    y[300:330], u[600:605] = np.nan, np.nan
    prediction = result.model.predict(Record(u, y, record.fs))
    assert np.isfinite(prediction.value).all() and 0.92 < covered(prediction, record.y) < 0.98
    assert min(prediction.deviation[[330, 603]]) > 1.5 * prediction.deviation[299]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_predicts_its_own_noisy_run(kind):
    model = copy.deepcopy(model_of(kind))
    u = np.tile(steps_for(model, 0.8), (3, 1))
    y = model.run(u, state=(0.7 * model.centre + 0.3 * model.upper)[: len(model.states)].numpy()).y
    noise = 0.01 * y.std(axis=0)
    record = Record(u, y + noise * np.random.default_rng(0).normal(size=y.shape), model.fs)
    model.estimate_disturbance(record)
    np.testing.assert_allclose(np.diag(model.covariances()[1]) ** 0.5, noise, rtol=0.15)
    assert (np.std((model.predict(record, 3).value - y)[100:], axis=0) < noise).all()


def test_the_disturbance_is_stored_without_raising_the_format(tmp_path):
    model, record, path = known.duffing(), spring()[1], tmp_path / "model.safetensors"

    def metadata():
        model.save(path)
        with safetensors.safe_open(path, "numpy") as file:
            return file.metadata()

    plain = metadata()
    with pytest.raises(SettingError, match="estimate_disturbance"):
        torchlpv.load(path).predict(record)
    model.estimate_disturbance(record)
    stored = metadata()
    assert plain.items() < stored.items() and stored["format"] == "1"
    assert np.array_equal(torchlpv.load(path).predict(record).deviation, model.predict(record).deviation)

    stored["disturbance"] = json.dumps(json.loads(stored["disturbance"]) | {"variances": [1.0]})
    safetensors.numpy.save_file(safetensors.numpy.load_file(path), tmp_path / "changed.safetensors", stored)
    with pytest.raises(DataError, match="damaged"):
        torchlpv.load(tmp_path / "changed.safetensors")


def test_a_fitted_model_is_saved_with_its_disturbance(tmp_path):
    result, record, _ = spring()
    result.model.save(tmp_path / "model.safetensors")
    loaded = torchlpv.load(tmp_path / "model.safetensors")
    assert np.array_equal(loaded.predict(record).value, result.model.predict(record).value)


def test_what_cannot_be_predicted_is_refused():
    result, record, _ = spring()
    with pytest.raises(SettingError, match="steps is 0"):
        result.model.predict(record, 0)
    with pytest.raises(DataError, match="no Record"):
        result.model.predict(record.u)
    with pytest.raises(DataError, match="0 inputs"):
        result.model.predict(Record(None, record.y, record.fs))
    with pytest.raises(DataError, match="longer record"):
        result.model.residual_tests(record[:40])


@pytest.mark.parametrize("start", ["state", "initial", "rest"])
def test_a_free_runs_bands_are_those_of_models_drawn_from_the_covariance(start):
    model, u = known.duffing(noise=0.05), 1.0 + np.sin(np.arange(150) / 15)
    y = model.simulate(u, state=[0.5, 0.0])
    given = {"state": {"state": [0.5, 0.0]}, "initial": {"initial": y[:50]}, "rest": {}}[start]
    changes = []
    for direction in model.spread.T:
        other = copy.deepcopy(model)
        with torch.no_grad():
            other.weights += direction
        changes.append(other.simulate(u, **given) - model.simulate(u, **given))
    truth = np.linalg.norm(changes, axis=0)
    np.testing.assert_allclose(
        model.simulate_with_bands(u, **given).deviation, truth, atol=0.02 * truth.max()
    )


def test_the_right_model_passes_the_residual_tests_and_a_lacking_one_fails():
    result, record, _ = spring()
    found = result.model.residual_tests(record)
    assert found.passed and result.residual_tests.passed
    assert np.mean([abs(test.correlation[:20]) < test.band[:20] for test in found.tests]) > 0.9
    lacking, record, _ = spring(SPRING.extra_for(0.05))
    assert not lacking.model.residual_tests(record).passed and not lacking.residual_tests.passed


def test_hum_is_not_white_and_crosstalk_follows_the_input():
    result, record, _ = spring()
    hum = 0.02 * np.sin(2.0 * np.arange(len(record)))
    for kind, fault in (("whiteness", hum), ("input", 0.02 * np.roll(record.u, 1))):
        found = result.model.residual_tests(replace(record, y=record.y + fault))
        assert not next(test for test in found.tests if test.kind == kind).passed
