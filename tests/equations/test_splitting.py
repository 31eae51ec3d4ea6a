"""A pair from one record, against the two experiments that it stands in for."""

import numpy as np
import pytest

from torchlpv.data import Record
from torchlpv.equations.splitting import split_record
from torchlpv.errors import DataError, SettingError

FS = 50.0
TIME = np.arange(6000) / FS
LARGE_U = 3 + np.sin(2 * np.pi * 0.047 * TIME + 1)
LARGE_Y = LARGE_U + 0.2 * LARGE_U**3
TONES = np.sin(2 * np.pi * np.linspace(1.51, 4.0, 12) * TIME[:, None] + np.arange(12) ** 2)
SMALL_U = 0.004 * TONES.sum(1)
SMALL_Y = LARGE_U * 0.004 * (TONES / np.arange(1, 13)).sum(1)
RECORD = Record(LARGE_U + SMALL_U, LARGE_Y + SMALL_Y, FS)


@pytest.mark.parametrize("cutoff", [None, 0.6])
def test_the_small_signals_are_recovered(cutoff):
    pair = split_record(RECORD, cutoff)
    first = round(pair.perturbed.start_time * FS)
    kept = slice(first, first + len(pair))
    assert len(pair) > 0.9 * len(RECORD)
    assert np.abs(pair.perturbed.u - pair.baseline.u - SMALL_U[kept]).max() < 0.05 * SMALL_U.std()
    assert np.abs(pair.perturbed.y - pair.baseline.y - SMALL_Y[kept]).max() < 0.05 * SMALL_Y.std()
    assert "smoothed below" in pair.notices[0]


def test_half_of_a_tone_at_the_cutoff_goes_to_each_side():
    tone = 0.01 * np.sin(2 * np.pi * 0.6 * TIME)
    pair = split_record(Record(LARGE_U + tone, LARGE_Y + tone, FS), 0.6)
    assert (pair.perturbed.u - pair.baseline.u).std() == pytest.approx(tone.std() / 2, rel=0.02)


def test_a_broadband_input_has_no_gap():
    noise = np.random.default_rng(0).normal(size=len(TIME))
    with pytest.raises(DataError, match="no gap"):
        split_record(Record(noise, np.cumsum(noise), FS))
    with pytest.raises(DataError, match="Too much of the input"):
        split_record(Record(noise, np.cumsum(noise), FS), 1.0)


@pytest.mark.parametrize("cutoff", [0, -1.0, 20.0, 1e-3, "slow", float("nan")])
def test_an_impossible_cutoff_is_refused(cutoff):
    with pytest.raises(SettingError, match="give a frequency from"):
        split_record(RECORD, cutoff)


def test_a_free_response_is_refused():
    with pytest.raises(DataError, match="with an input"):
        split_record(Record(None, LARGE_Y, FS))
