import numpy as np
import pytest

from scripts.sample_files.others import lvm_text
from torchlpv import DataError
from torchlpv.data import Label

STEPS = {"Delta_X": ["0.050000"] * 2}


@pytest.fixture
def lvm(write):
    return lambda *segments, **layout: write(lvm_text(list(segments), **layout), "run.lvm")


def rows(*columns):
    longest = max(len(column) for column in columns if column is not None)
    padded = [[*([] if column is None else column.tolist()), *[""] * longest] for column in columns]
    return list(zip(*padded, strict=False))[:longest]


def at(seconds):
    return [f"10:00:{seconds:09.6f}"] * 2


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize("x", ["restarts", "runs on", "absent"])
def test_segments_follow_each_other(x, separator, truth, lvm, read, same):
    t, u, y = truth
    segments = []
    for part in (slice(0, 25), slice(25, 40), slice(40, 60)):
        times = {"restarts": t[part] - t[part][0], "runs on": t[part], "absent": None}[x]
        first = [t[part][0] * (x == "runs on")] * 2
        segments.append({**STEPS, "Time": at(t[part][0]), "X0": first, "rows": rows(times, u[part], y[part])})
    record = read(lvm(*segments, separator=separator))
    same(record)
    assert record.notices == ()


def test_a_pause_between_segments_is_a_gap(truth, lvm, read):
    t, u, y = truth
    first = {**STEPS, "Time": at(0), "rows": rows(t[:25], u[:25], y[:25])}
    record = read(lvm(first, {**STEPS, "Time": at(1.5), "rows": rows(t[:30], u[30:], y[30:])}))
    np.testing.assert_array_equal(record.y, np.r_[y[:25], [np.nan] * 5, y[30:]])


def test_segments_without_a_start_are_joined_with_a_notice(truth, lvm, read, same):
    t, u, y = truth
    halves = [{**STEPS, "rows": rows(t[:30], u[part], y[part])} for part in (slice(30), slice(30, 60))]
    one_header = {**STEPS, "Samples": [30, 30], "rows": halves[0]["rows"] + halves[1]["rows"]}
    for segments in (halves, [one_header]):
        record = read(lvm(*segments))
        same(record)
        assert "joined end to end" in record.notices[0]


def test_a_rounded_step_makes_no_gap_between_segments(lvm, read):
    y = np.sin(np.arange(6144) / 9)
    segments = [
        {"Delta_X": ["0.000977"] * 2, "Time": at(2 * i), "rows": rows(None, part**2, part)}
        for i, part in enumerate(np.split(y, 3))
    ]
    record = read(lvm(*segments))
    np.testing.assert_array_equal(record.y, y)
    assert record.notices == ()


def test_single_readings_go_by_their_column_or_their_stamps(truth, lvm, read, same):
    t, u, y = truth
    single = {"Samples": [1, 1], "Delta_X": ["1.000000"] * 2}
    same(read(lvm({**single, "Time": ["10:00:00.25", "10:00:00.27"], "rows": rows(t, u, y)})))
    same(read(lvm(*({**single, "Time": at(a), "rows": [(0, b, c)]} for a, b, c in zip(*truth, strict=True)))))


@pytest.mark.parametrize(
    "late", [{"Time": ["10:00:00.25", "10:00:00.5"]}, {"X0": [0, 0.25]}], ids=["stamp", "X0"]
)
def test_a_late_channel_is_cut_to_the_overlap(late, truth, lvm, read):
    t, u, y = truth
    record = read(lvm({**STEPS, **late, "rows": rows(t[:55], u[:55], y[5:])}))
    np.testing.assert_array_equal([record.u, record.y], [u[5:55], y[5:55]])


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
def test_channels_at_two_rates(x_columns, truth, lvm, read):
    t, u, y = truth
    columns = {"No": (None, u, y[::2]), "One": (t, u, y[::2]), "Multi": (t, u, t[::2], y[::2])}[x_columns]
    segment = {"Samples": [60, 30], "Delta_X": ["0.050000", "0.100000"], "rows": rows(*columns)}
    record = read(lvm(segment, x_columns=x_columns))
    np.testing.assert_array_equal([record.u, record.y], [u[:59], np.where(np.arange(60) % 2, np.nan, y)[:59]])
    assert record.fs == 20


def test_units(truth, lvm, read, same):
    t, u, y = truth
    segment = {"Delta_X": ["50.0"] * 2, "X_Unit_Label": ["ms"] * 2, "Y_Unit_Label": ["Newtons", "mm"]}
    segment["names"] = ["Force (Filtered)", r"Travel\2C left (Subset)"]
    for x in (1000 * t, None):
        record = read(lvm({**segment, "rows": rows(x, u, y)}), "Force", "Travel, left (Subset)")
        same(record)
        assert record.labels["u"] == Label("Force (Filtered)", "Newtons")
        assert record.labels["y"].unit == "mm"


def test_a_spectrum_is_refused(truth, lvm, read):
    with pytest.raises(DataError, match="spectrum.*frequency"):
        read(lvm({**STEPS, "X_Dimension": ["Frequency"] * 2, "rows": rows(*truth)}))


def test_special_blocks_and_comments_are_no_samples(truth, lvm, read, same):
    special = [["***Start_Special***"], ["Packet_Notes"], [1, 2, 3], ["***End_Special***"]]
    samples = [[*row, "valve 2 open"] for row in rows(*truth)]
    same(read(lvm({**STEPS, "Samples": [60, 60], "rows": special + samples})))


def at_rate(fs, x=False, count=600, first=0):
    t = np.arange(first, first + count) / fs
    times = np.array([f"{time:f}" for time in t]) if x else None
    return {"Delta_X": [f"{1 / fs:f}"] * 2, "rows": rows(times, np.sin(900 * t), np.cos(700 * t))}


@pytest.mark.parametrize("fs", [1024, 1652, 3000, 6400, 10_000, 12_800, 25_600, 44_100, 51_200])
def test_the_true_rate_agrees_with_a_step_of_six_decimals(fs, lvm, read):
    record = read(lvm(at_rate(fs)), fs=fs)
    assert (record.fs, record.notices) == (fs, ())
    with pytest.raises(DataError, match="conflicts"):
        read(lvm(at_rate(fs)), fs=1.06 * fs)


@pytest.mark.parametrize("fs", [1024, 2048, 3000, 6400, 12_800, 25_600, 48_000])
def test_a_usual_rate_is_recovered_from_its_rounded_step(fs, lvm, read):
    assert read(lvm(at_rate(fs))).fs == fs


def test_a_rate_that_the_digits_leave_open_gets_a_notice(lvm, read):
    (notice,) = read(lvm(at_rate(51_200))).notices
    assert "may be off by 2.5%" in notice and "50000 Hz" in notice


@pytest.mark.parametrize("fs", [6400, 44_100, 51_200])
@pytest.mark.parametrize("shown_by", ["X0", "Time", "column"])
def test_the_starts_of_segments_or_the_times_give_the_exact_rate(shown_by, fs, lvm, read):
    segments = []
    for first in (0, 2000, 4000):
        start = {"Time": at(first / fs)} if shown_by == "Time" else {"X0": [first / fs] * 2}
        segments.append(at_rate(fs, shown_by == "column", 2000, first) | start)
    record = read(lvm(*segments))
    assert (record.fs, len(record), record.notices) == (pytest.approx(fs, rel=1e-5), 6000, ())
