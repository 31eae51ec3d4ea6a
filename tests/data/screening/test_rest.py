import numpy as np
import pytest

from scripts.catalogue.rigs import DEVELOPMENT, run_test
from torchlpv import Record
from torchlpv.data import require_live_sensors
from torchlpv.data.screening.screen import screen

K = np.arange(1000)
NOISE = np.random.default_rng(0).normal(size=6000)
RELEASES = {
    "ring-down": np.exp(-K / 250) * np.cos(K / 6),
    "slow swing": np.exp(-K / 500) * np.cos(K / 40),
    "cooling": 20 + np.exp(-K / 150),
    "blow": np.exp(-K / 250) * np.sin(K / 6),
}


def measured(y, sensor):
    y = y + (sensor == "noisy") * np.ptp(y) / 500 * NOISE[: len(y)]
    return np.round(y / np.ptp(y) * 200) if sensor == "coarse" else y


@pytest.mark.parametrize("name", RELEASES)
@pytest.mark.parametrize("sensor", ["exact", "noisy", "coarse"])
@pytest.mark.parametrize("held", [0, 40, 700])
def test_the_hold_before_a_trigger_is_set_aside(name, sensor, held):
    record = Record(None, measured(np.r_[np.full(held, RELEASES[name][0]), RELEASES[name]], sensor), 1)
    require_live_sensors([record])
    found = [(x.start, x.stop, x.reason) for x in screen(record).excluded]
    assert found == ([(0, pytest.approx(held + 2, abs=4), "before the trigger")] if held else [])
    assert screen(record, ("spikes", "wraps")).excluded == ()


@pytest.mark.parametrize(
    "y",
    [1 / (1 + np.exp(12 - K / 40)), np.sin(K / 6) / np.sqrt(1 + np.exp(20 - K / 30)), np.cos((K - 10) / 100)],
    ids=["logistic", "growing oscillation", "crest"],
)
@pytest.mark.parametrize("sensor", ["exact", "noisy", "coarse"])
def test_a_gradual_departure_is_no_trigger(y, sensor):
    assert screen(Record(None, measured(y, sensor), 1)).excluded == ()


def with_rest(before, after, sensor):
    rig = DEVELOPMENT["blower"]
    u = np.pad(run_test(rig, samples=1000).record.u, (before, after), mode="edge")
    return Record(u, measured(rig.respond(u)[:, 0], sensor), rig.fs)


@pytest.mark.parametrize("sensor", ["exact", "noisy", "coarse"])
def test_only_a_very_long_rest_is_trimmed(sensor):
    ordinary, long = with_rest(500, 1000, sensor), with_rest(0, 5000, sensor)
    assert screen(ordinary).excluded == ()
    (found,) = screen(long).excluded
    assert (found.stop, found.reason) == (6000, "rest") and 1900 < found.start < 2400
    assert screen(with_rest(5000, 0, sensor)).excluded[0].start == 0
    for record in (ordinary, long, screen(long).record):
        require_live_sensors([record])
