import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import butter, lfilter

from scripts.catalogue.rigs import DEVELOPMENT, run_test
from torchlpv import Pair, Record
from torchlpv.data.screening.screen import Exclusion, screen, screen_pair
from torchlpv.data.screening.spikes import outliers
from torchlpv.errors import SettingError
from torchlpv.simulation import example

K = np.arange(1500)
NOISE = np.random.default_rng(0).normal(size=(3, 1500))
TEST = run_test(DEVELOPMENT["blower"], samples=1500).record


def changed(values, part, new):
    values = values.copy()
    values[part] = new
    return values


def lag(u, pole=0.9):
    return lfilter([0, 1 - pole], [1, -pole], u)


def relaxation(stiffness, duration):
    def slope(t, x):
        return x[1], stiffness * (1 - x[0] ** 2) * x[1] - x[0]

    return solve_ivp(slope, (0, duration), [2, 0], "LSODA", np.linspace(0, duration, 1500), rtol=1e-6).y


@pytest.mark.parametrize(
    ("part", "new", "reason"),
    [
        (slice(700, 701), TEST.y[700] + 40, "spike"),
        (slice(1, 2), TEST.y[1] + 60, "spike"),
        (slice(1498, 1499), TEST.y[1498] - 60, "spike"),
        (slice(0, 1), 900, "spike"),
        (slice(1499, 1500), -900, "spike"),
        (slice(300, 340), TEST.y[300:340] + 100, "spike"),
        (slice(300, 330), 0, "spike"),
        (slice(300, 325), 250 + 200 * NOISE[0, :25], "spike"),
        (slice(411, 412), -9999, "sentinel"),
        (slice(200, 900), 9.9e37, "sentinel"),
        (slice(200, 400), 123456, "sentinel"),
    ],
)
def test_what_is_set_aside_in_an_output(part, new, reason):
    given = Record(TEST.u, changed(TEST.y, part, new), 60)
    found = screen(given, index=2)
    assert found.excluded == (Exclusion(2, "y", part.start, part.stop, reason),)
    np.testing.assert_array_equal(found.record.y, changed(TEST.y, part, np.nan))
    assert not np.isnan(given.y).any()
    assert screen(given, ("wraps", "rest")).record is given


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e9, 0), (-1, 1e6)])
def test_units_do_not_matter_and_missing_samples_are_listed(scale, offset):
    y = changed(changed(TEST.y, 700, 600), slice(20, 25), np.nan)
    found = screen(Record(scale * TEST.u, scale * y + offset, 60))
    assert found.excluded == (Exclusion(0, "y", 20, 25, "missing"), Exclusion(0, "y", 700, 701, "spike"))


def test_many_spikes_are_all_found():
    at = np.random.default_rng(1).choice(1500, 30, replace=False)
    y = screen(Record(TEST.u, changed(TEST.y, at, TEST.y[at] + 300 * np.sign(NOISE[0, :30])), 60)).record.y
    assert np.isnan(y[at]).all() and np.isnan(y).sum() < 90


@pytest.mark.parametrize("kind", ["random_steps", "sweep"])
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(("part", "value"), [(slice(640, 641), 90), (slice(640, 643), -9999)])
def test_a_glitch_in_a_measured_input_is_set_aside(kind, noise, part, value):
    given = run_test(DEVELOPMENT["blower"], kind, samples=1500).record
    found = screen(Record(changed(given.u + noise * NOISE[0], part, value), given.y, 60))
    assert [(x.signal, x.start, x.stop) for x in found.excluded] == [("u", part.start, part.stop)]


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("new", [0, 90, 12 + 30 * NOISE[1, :12]], ids=["dropout", "offset", "noise"])
def test_a_burst_in_a_measured_input_is_set_aside(noise, new):
    u = np.repeat([20.0, 8, 15, 4, 22, 11], 250)
    y = lag(u) + 0.03 * NOISE[2]
    found = screen(Record(changed(u + noise * NOISE[0], slice(640, 652), new), y, 60))
    assert found.excluded == (Exclusion(0, "u", 640, 652, "spike"),)


def test_interference_on_both_channels_is_set_aside_in_both():
    found = screen(Record(changed(TEST.u, 640, 90), changed(TEST.y, 640, 900), 60))
    assert found.excluded == (Exclusion(0, "y", 640, 641, "spike"), Exclusion(0, "u", 640, 641, "spike"))


PULSED = changed(TEST.u, 640, 90)
HAMMER = changed(0.0 * K, 300, 100)
RING = lfilter([0, 1], [1, -1.2, 0.9], HAMMER)
LIVELY = lfilter(*butter(4, 0.95), NOISE[1])
BLOCK = 1.0 * ((K > 500) & (K < 530))
MOTIONS = {
    "pulse": (PULSED, lag(PULSED)),
    "pulse on a sweep": (np.sin(K**2 / 2e4) + HAMMER / 10, lag(np.sin(K**2 / 2e4) + HAMMER / 10)),
    "late pulse": (PULSED, lag(np.r_[np.full(12, PULSED[0]), PULSED[:-12]])),
    "hammer": (HAMMER + 0.05 * NOISE[1], RING),
    "hammer on a lag": (HAMMER, lag(HAMMER, 0.7)),
    "fast plant": (TEST.u, lag(TEST.u, 0.01)),
    "fast plant, one block": (BLOCK, lag(BLOCK, 0.01)),
    "feedthrough": (TEST.u, TEST.u - lag(TEST.u)),
    "relaxation": (None, relaxation(30, 1000)[0]),
    "relaxation's rate": (None, relaxation(8, 150)[1]),
    "pulse train": (None, 1.0 * (K % 100 < 8) + 0.1 * np.sin(K / 30)),
    "near half the rate": (LIVELY, lfilter([0, 1], [1, 1.6, 0.8], LIVELY)),
    "sweep to half the rate": (np.sin(np.pi * K**2 / 3000), lag(np.sin(np.pi * K**2 / 3000), 0.3)),
}


@pytest.mark.parametrize("name", MOTIONS)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_motion_is_no_spike(name, noise):
    u, y = MOTIONS[name]
    found = screen(Record(u, y + noise * y.std() * NOISE[2], 1), ("spikes", "wraps"))
    assert (found.excluded, found.wraps) == ((), ())


@pytest.mark.parametrize("step", [3, 30, 100])
def test_a_coarse_converter_makes_no_spikes(step):
    assert screen(Record(TEST.u, np.round(TEST.y / step) * step, 60)).excluded == ()


@pytest.mark.parametrize(
    ("kind", "spoilt", "blamed"), [("lab", 0, [4]), ("lab", 2, [6]), ("pair", 1, [4, 5])]
)
def test_a_spike_that_only_the_small_signal_shows_is_set_aside(kind, spoilt, blamed):
    records = list(example("duffing", kind, samples=600, noise=None).records)
    small, y = np.ptp(records[1].y - records[0].y), records[spoilt].y
    records[spoilt] = Record(records[spoilt].u, changed(y, 300, y[300] + small / 2), records[0].fs)
    found = screen_pair(Pair(*records), index=4)
    assert {x.record for x in found.excluded} >= set(blamed)
    assert all((x.signal, x.start, x.stop) == ("y", 300, 301) for x in found.excluded)
    assert np.isnan(found.record.records[spoilt].y[300]) and len(found.excluded) == len(blamed)


def test_outliers_stand_out_from_smooth_misfit_and_from_misfit_at_edges():
    edges = 25 * lfilter([1], [1, -0.85], (K % 170 == 60) * np.sign(NOISE[1]))
    residual = changed(NOISE[0] + 30 * np.sin(K / 40) + edges, slice(900, 930), np.nan)
    assert not outliers(residual).any()
    wild = np.isin(K, [10, 500, 931, *range(1100, 1120)])
    np.testing.assert_array_equal(outliers(residual + 15 * wild), wild)


def test_a_wild_residual_between_two_gaps_is_an_outlier():
    residual = changed(NOISE[0], np.r_[500:520, 521:540], np.nan) + 40 * (K == 520)
    assert np.flatnonzero(outliers(residual)).tolist() == [520]


def test_an_unknown_repair_is_refused():
    with pytest.raises(SettingError, match="spikes, wraps, rest"):
        screen(TEST, ["spike"])
