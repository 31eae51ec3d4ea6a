"""Runs as users collect them: short ones, several rates, a sensor zeroed anew, and tests that go wrong."""

import numpy as np
import pytest

from torchlpv import Record, detect

FS, PARTS = 10.0, 20


def run(seed, samples, fs=FS, gain=lambda t: 1.0, load=lambda t: 0.0, zero=0.0, noise=0.003):
    """A record of dy = -y - y³ + gain(t) u + load(t), under a sum of sines with no common period."""
    generator = np.random.default_rng(seed)
    rates, phases = generator.uniform(0.2, 4.0, 25), generator.uniform(0, 7, 25)
    time = np.arange(2 * PARTS * samples) / (2 * PARTS * fs)
    u = 0.45 * np.sin(np.outer(time, rates) + phases).sum(1)
    drive, step, y = gain(time) * u + load(time), 1 / (PARTS * fs), [generator.uniform(-1, 1)]
    for start, middle in drive.reshape(-1, 2):
        half = y[-1] + step / 2 * (start - y[-1] - y[-1] ** 3)
        y.append(y[-1] + step * (middle - half - half**3))
    measured = np.array(y[:-1:PARTS]) + zero + noise * generator.normal(size=samples)
    return Record(u[:: 2 * PARTS], measured, fs)


def warning(result, name):
    (found,) = (x for x in result.diagnostics if x.name == name and x.warning)
    return found


def assert_is_the_plant(result):
    assert result.structure.blocks == (("y",),)
    assert result.structure.linear == pytest.approx({"u": 1.0}, rel=0.02)


def test_many_runs_of_25_samples_give_the_plant():
    assert_is_the_plant(detect([run(seed, 25) for seed in range(30)], na=0))


def test_runs_at_two_rates_give_the_plant():
    assert_is_the_plant(detect([run(0, 400), run(1, 1000, fs=25.0)], na=0))


def test_a_zero_that_differs_between_runs_is_fitted_and_reported():
    result = detect([run(seed, 400, zero=zero) for seed, zero in enumerate((-0.2, 0.0, 0.2))], na=0)
    assert_is_the_plant(result)
    assert warning(result, "zeros").value == pytest.approx(0.2, abs=0.01)


def test_runs_with_one_zero_get_no_such_warning():
    result = detect([run(seed, 400) for seed in range(3)], na=0)
    assert_is_the_plant(result)
    assert not {"zeros", "change", "periodic load", "static"} & {x.name for x in result.diagnostics}


def test_a_jump_of_the_gain_is_named_with_its_time():
    result = detect(run(2, 1200, gain=lambda t: np.where(t > 60, 1.4, 1.0)), na=0)
    assert "jumps at about 60" in warning(result, "change").message and not result.certain


def test_a_drifting_gain_is_named():
    result = detect(run(3, 1200, gain=lambda t: 1 + t / 200), na=0)
    assert "drifts steadily" in warning(result, "change").message


def test_an_unmeasured_periodic_load_is_named_with_its_frequency():
    result = detect(run(4, 1200, load=lambda t: 0.3 * np.sin(2 * np.pi * 0.45 * t)), na=0)
    assert warning(result, "periodic load").value == pytest.approx(0.45, abs=0.01)


def test_a_static_map_is_named():
    u = run(5, 800).u
    y = np.tanh(u) + 0.005 * np.random.default_rng(5).normal(size=len(u))
    result = detect(Record(u, y, FS), na=0)
    assert "no dynamics" in warning(result, "static").message and not result.certain
