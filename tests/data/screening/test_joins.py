"""Runs that were laid end to end, and jumps that are no joins."""

import numpy as np
import pytest
from scipy.signal import lfilter

from scripts.screening import STUDIES
from tests.data.screening.test_spikes import MOTIONS
from torchlpv import DataError, Record
from torchlpv.data.screening.screen import cut_at_joins, screen
from torchlpv.detection.recordings import screened


def noisy(y, seed=0, share=0.005):
    return y + share * np.std(y) * np.random.default_rng(seed).normal(size=np.shape(y))


def lag(u, pole=0.9, start=0.0):
    return lfilter([0, 1 - pole], [1, -pole], u) + start * pole ** np.arange(len(u))


def cuts(record):
    return np.cumsum([len(part) for part in cut_at_joins(record)])[:-1].tolist()


def decays(lengths, seed=0):
    starts = np.random.default_rng(seed).uniform(0.5, 3, len(lengths))
    return noisy(
        np.concatenate([a * 0.95 ** np.arange(n) for a, n in zip(starts, lengths, strict=True)]), seed
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "lengths", [[40] * 30, [70, 90, 55, 120, 64], [200, 150]], ids=["equal", "five", "two"]
)
def test_free_responses_are_cut_and_not_unwrapped(lengths, seed):
    record = Record(None, decays(lengths, seed), 10, "decays.csv")
    parts = cut_at_joins(record)
    assert [len(part) for part in parts] == lengths
    np.testing.assert_array_equal(np.concatenate([part.y for part in parts]), record.y)
    assert (parts[1].name, parts[1].start_time) == ("decays.csv, part 2", lengths[0] / 10)
    assert f"cut into {len(lengths)} parts, before the sample" in parts[0].notices[0]
    assert screen(record).wraps == ()
    assert cut_at_joins(record, ["spikes", "rest"]) == [record]


def test_equal_runs_are_also_cut_where_the_output_happens_to_go_on():
    starts = [2.0, 1.0, 3.0, 3.0 * 0.95**40, 1.5, 2.5]
    y = np.concatenate([start * 0.95 ** np.arange(40) for start in starts])
    assert cuts(Record(None, noisy(y), 1)) == [40, 80, 120, 160, 200]


@pytest.mark.parametrize("levels", [(1, 2), (1, 3, 2, 2, 4)])
@pytest.mark.parametrize("wait", [0, 20])
def test_step_tests_from_rest(levels, wait):
    inputs = [level * (np.arange(80 + 7 * i) >= wait) for i, level in enumerate(levels)]
    record = Record(np.concatenate(inputs), noisy(np.concatenate([lag(u) for u in inputs])), 1)
    assert cuts(record) == np.cumsum([len(u) for u in inputs])[:-1].tolist()


def test_a_smooth_input_breaks_off_with_the_output_and_one_output_is_enough():
    inputs = [np.sin(np.arange(n) / 20 + phase) for n, phase in ((300, 0), (260, 4), (330, 1))]
    y = np.concatenate([lag(u, start=start) for u, start in zip(inputs, (0, -0.2, -1.5), strict=True)])
    assert cuts(Record(np.concatenate(inputs), noisy(np.c_[np.sin(np.arange(890) / 30), y]), 1)) == [300, 560]


K = np.arange(1500)
STEPS = np.repeat(np.random.default_rng(1).uniform(-2, 2, 30), 50)
LATE = np.r_[np.full(12, STEPS[0]), STEPS[:-12]]
SAW = K % 130 / 130
SINGLE_RUNS = MOTIONS | {
    "late feedthrough": (STEPS, lag(LATE) + 0.5 * LATE),
    "one step with feedthrough": (1.0 * (K >= 700), lag(1.0 * (K >= 706)) + (K >= 706)),
    "a sawtooth with feedthrough": (SAW, lag(SAW) + SAW),
    "a static map with a dead zone": (STEPS, STEPS - STEPS.clip(-1.5, 1.5)),
    "a sensor that is seldom read": (None, np.sin(K // 40 * 40 / 90)),
    "a wrapped angle": (None, (5 * np.sin(K / 70)) % (2 * np.pi)),
    "a burst": (STEPS, lag(STEPS) + 3 * ((K > 620) & (K < 645))),
    "a sensor that slips": (None, np.sin(K / 90) + 0.08 * (K > 700)),
}


@pytest.mark.parametrize("name", SINGLE_RUNS)
def test_other_jumps_are_no_joins(name):
    u, y = SINGLE_RUNS[name]
    assert cuts(Record(u, noisy(y), 1)) == []


def test_detection_takes_the_parts_or_names_the_joins():
    recordings = screened(Record(None, decays([200, 150, 180]), 1, "a.csv"), ["wraps"])
    assert [len(piece) for piece in recordings.pieces[0]] == [200, 150, 180]
    with pytest.raises(DataError, match="cut into 40 parts, before the samples 17, 34.*longest part has 17"):
        screened(Record(None, decays([17] * 40), 1), ["wraps"])


def test_missing_samples_turn_no_plateau_into_a_spike():
    study = STUDIES["steps into a late lag, 2 to 20 % missing"]
    outcomes = [study(np.random.default_rng(seed)) for seed in range(40)]
    assert sum(x["with a false spike"] + x["cut"] + x["unwrapped"] for x in outcomes) == 0
