"""Noise from repeated periods, against the filters that made it."""

import numpy as np
import pytest
from scipy.signal import freqz, lfilter

from torchlpv.data import Pair, Record
from torchlpv.equations.periods import noise_from_periods
from torchlpv.errors import DataError, SettingError

FS, LENGTH = 100.0, 200
PERIOD = LENGTH / FS


def periodic(periods):
    phase = 2 * np.pi * np.arange(LENGTH) / LENGTH
    return np.tile(np.sin(phase), periods), np.tile(5 * np.cos(phase) + np.sin(9 * phase), periods)


def white(count, seed):
    return np.random.default_rng(seed).normal(size=count)


def test_the_output_input_and_cross_spectra_are_the_filters():
    u, y = periodic(1000)
    on_input = 0.02 * white(len(u), 0)
    on_output = 0.01 * lfilter([1], [1, -0.8], white(len(u), 1)) + lfilter([0, 0.5], [1], on_input)
    noise = noise_from_periods(Record(u + on_input, y + on_output, FS), PERIOD)
    coloured, delay = (
        freqz(b, a, noise.frequencies, fs=FS)[1] for b, a in (([1], [1, -0.8]), ([0, 0.5], [1]))
    )
    np.testing.assert_allclose(noise.output, 1e-4 * np.abs(coloured) ** 2 + 1e-4, rtol=0.15)
    np.testing.assert_allclose(noise.input, 4e-4, rtol=0.15)
    assert np.abs(noise.cross - 4e-4 * delay).mean() < 0.1 * 2e-4


def test_two_periods_of_a_pair_give_the_small_outputs_noise_without_bias():
    u, y = periodic(2)
    small = 0.2 * np.sin(2 * np.pi * 5 * np.arange(400) / LENGTH)
    pairs = [
        Pair(
            Record(u, y + 0.01 * white(400, k), FS),
            Record(u + small, y + small + 0.01 * white(400, k + 50), FS),
        )
        for k in range(20)
    ]
    spectra = [noise_from_periods(pair, PERIOD) for pair in pairs]
    assert np.mean([noise.output for noise in spectra]) == pytest.approx(2e-4, rel=0.1)
    assert np.std([noise.output for noise in spectra]) < 0.35 * 2e-4
    assert not spectra[0].input.any() and not spectra[0].cross.any()
    assert noise_from_periods(pairs, PERIOD).output.mean() == pytest.approx(2e-4, rel=0.1)


def test_several_inputs_may_share_one_noise():
    u, y = periodic(8)
    shared = 0.01 * white(len(u), 0)
    noise = noise_from_periods(Record([u + shared, np.roll(u, 50) + shared], y + shared, FS), PERIOD)
    assert noise.input.shape == (101, 2) and noise.input.mean() == pytest.approx(1e-4, rel=0.15)


@pytest.mark.parametrize(
    ("period", "size", "error", "message"),
    [
        (1.5, 0.01, DataError, "does not repeat"),
        (2.01, 0.01, DataError, "Did you mean 2 s"),
        (4.0, 0.01, DataError, "less than two periods"),
        (2.0, 0.0, DataError, "shows no noise"),
        (2.003, 0.01, SettingError, "whole number"),
        ("2", 0.01, SettingError, "in seconds"),
        (0.01, 0.01, SettingError, "at least"),
    ],
)
def test_a_period_that_the_data_does_not_have_is_refused(period, size, error, message):
    u, y = periodic(3)
    with pytest.raises(error, match=message):
        noise_from_periods(Record(u, y + size * white(len(y), 0), FS), period)
