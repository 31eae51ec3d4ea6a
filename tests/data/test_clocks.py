"""Which time belongs to a signal, what its unit is, and signals on separate clocks."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from torchlpv import DataError

K = np.arange(200)


def u_at(t):
    return np.sin(1.7 * t)


def y_at(t):
    return np.cos(4.1 * t)


def check(record, fs, start=0.0):
    assert (record.fs, record.start_time) == (fs, pytest.approx(start))
    t = start + np.arange(len(record)) / fs
    np.testing.assert_allclose([record.u, record.y], [u_at(t), y_at(t)], atol=1e-5)


@pytest.mark.parametrize("other", ["time_ref", "t_ref", "ref_time", "tref", "refTime"])
def test_a_time_that_is_named_for_another_signal_is_not_used(other, read):
    arrays = {"t": K / 20, other: K / 2, "ref": K % 7, "u": u_at(K / 20), "y": y_at(K / 20)}
    for order in list(permutations(arrays))[::7]:
        check(read({name: arrays[name] for name in order}), 20)


@pytest.mark.parametrize(
    "names", ["t_in u_in t_out y_out", "tu u ty y", "t1 x1 t2 x2", "force_time force time_travel travel"]
)
def test_each_signal_takes_the_time_that_is_named_for_it(names, read):
    arrays = dict(zip(names.split(), [K / 10, u_at(K / 10), K / 20, y_at(K / 20)], strict=True))
    record = read(dict(sorted(arrays.items())), *names.split()[1::2])
    check(record, 20)
    assert len(record) == 200 and "was interpolated" in record.notices[0]


def test_times_that_differ_and_name_no_signal_are_refused(read):
    arrays = {"time_a": K / 20, "time_b": K / 2, "u": u_at(K / 20), "y": y_at(K / 20)}
    with pytest.raises(DataError, match="several times .* 'time_a', 'time_b'. Name the right one with time"):
        read(arrays)
    check(read(arrays, time="time_a"), 20)
    check(read(arrays, fs=20), 20)
    check(read(arrays | {"time_b": 50 * K}, time_unit="ms", time="time_b"), 20)


def test_a_temperature_is_not_the_time_of_its_neighbour(read):
    arrays = {"t_oven": 20 + np.sqrt(K), "time": K / 20, "u": u_at(K / 20), "p_oven": y_at(K / 20)}
    check(read(arrays, "u", "p_oven"), 20)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [1, 0, 3, 2]], ids=["before", "after"])
def test_a_table_with_a_time_beside_each_signal(order, write, read):
    columns = [K[:100] / 10 + 0.5, u_at(K[:100] / 10 + 0.5), K / 20, y_at(K / 20)]
    cells = [
        [name, *map(str, x), *[""] * (200 - len(x))]
        for name, x in zip("Time u Time y".split(), columns, strict=True)
    ]
    record = read(write("\n".join(map(",".join, zip(*(cells[i] for i in order), strict=True)))))
    check(record, 20, 0.5)
    assert len(record) == 190


def runs(t_u, t_y):
    return {"a": {"t": t_u, "u": u_at(t_u)}, "b": {"t": t_y, "y": y_at(t_y)}}


def test_channels_that_start_apart_are_cut_to_their_overlap(read):
    record = read(runs(K / 20, (K + 7) / 20))
    np.testing.assert_array_equal([record.u, record.y], [u_at(K[7:] / 20), y_at(K[7:] / 20)])
    assert "cut to the 193 samples" in record.notices[0]
    check(read(runs(K / 20, (K + 7) / 20), start=10, stop=50), 20, 17 / 20)
    check(read(runs(K / 20, (K + 0.4) / 20)), 20, 0.02)
    with pytest.raises(DataError, match="too little time in common"):
        read(runs(K / 20, 50 + K / 20))


@pytest.mark.parametrize(("fast", "fs"), [(40, 40), (25, 30)])
def test_a_slower_output_is_never_interpolated(fast, fs, read):
    record = read(runs(np.arange(900) / fast, K / 10), fs=fs)
    np.testing.assert_array_equal(record.y[:: fs // 10], y_at(K / 10))
    assert np.isfinite(record.y).sum() == 200
    np.testing.assert_allclose(record.u, u_at(np.arange(len(record)) / fs), atol=1e-7)


def test_arrays_of_two_lengths_under_one_rate_are_refused(read):
    with pytest.raises(DataError, match="lengths differ"):
        read({"u": u_at(K[::2]), "y": y_at(K), "fs": 20})


def test_channels_that_are_logged_in_turns(write, read):
    rows = (f"{t},{u_at(t)},\n{t + 0.004},,{y_at(t + 0.004)}\n" for t in (K / 20).tolist())
    check(read(write("time,u,y\n" + "".join(rows))), 20, 0.004)


def test_rows_that_are_stamped_in_batches_are_even(read):
    arrivals = np.cumsum(np.random.default_rng(0).uniform(0.03, 0.05, 900)).round(3)
    t = np.arange(3000) / 100
    record = read({"time": arrivals[np.searchsorted(arrivals, t)], "u": u_at(t), "y": y_at(t)})
    assert record.fs == pytest.approx(100, rel=2e-4)
    np.testing.assert_array_equal(record.y, y_at(t))


@pytest.mark.parametrize("seconds", [0.1, 1, 10, 60, 900, 3600])
@pytest.mark.parametrize(("first", "decimals"), [(45355.41667, 8), (739960.5, 9), (2460000.25, 9)])
def test_day_numbers(first, decimals, seconds, read):
    record = read({"time": np.round(first + K * seconds / 86400, decimals), "u": K % 3, "y": K % 7})
    assert record.fs == pytest.approx(1 / seconds, rel=1e-6)
    assert "read in days" in record.notices[0]


def test_a_spreadsheets_times_of_day(read):
    assert read({"Time": 0.4 + K / 86400, "u": K % 3, "y": K % 7}).fs == 1


@pytest.mark.parametrize("fs", [2, 10, 50, 100, 250, 1000, 1024, 44100])
def test_seconds_since_midnight_are_not_day_numbers(fs, read):
    assert read({"time": 45355 + K / fs, "u": K % 3, "y": K % 7}).fs == pytest.approx(fs)


def test_days_of_the_year_never_pass_silently(read):
    assert "may be in days" in read({"time": 63 + K / 96, "u": K % 3, "y": K % 7}).notices[0]


@pytest.mark.parametrize(
    ("name", "times", "seconds"),
    [
        ("time", np.round((0.99 + K / 8640) % 1, 8), 10),
        ("time", np.round((0.5 + K / 96) % 1, 8), 900),
        ("time", (86_300 + K) % 86_400, 1),
        ("time (h)", (20 + K / 4) % 24, 900),
        ("millis", (65_000 + 10 * K) % 2**16, 0.01),
        ("micros", (2**32 - 50_500 + 1000 * K) % 2**32, 0.001),
    ],
)
def test_a_clock_that_starts_again_is_counted_on(name, times, seconds, read):
    record = read({name: times, "u": K % 3, "y": K % 7})
    assert (len(record), record.fs) == (200, pytest.approx(1 / seconds))
    assert "starts again from zero" in record.notices[0]


@pytest.mark.parametrize("times", [K % 24, K % 96 / 96, (50 + K) % 100 / 100])
def test_runs_below_each_other_are_no_clock_that_starts_again(times, read):
    with pytest.raises(DataError, match="runs backwards"):
        read({"time": times, "u": K % 3, "y": K % 7})


@pytest.mark.parametrize(
    ("form", "seconds"),
    [
        ("%Y%m%d%H%M%S", 2),
        ("%Y%m%d%H%M", 600),
        ("%H%M%S", 1),
        ("%H%M%S.%f", 0.75),
        ("%Y年%m月%d日 %H:%M:%S", 1),
        ("%H:%M:%S", 3 * 3600),
    ],
)
def test_times_as_digits_and_across_a_months_end(form, seconds, write, read):
    times = pd.Timestamp("2024-02-29 23:58") + pd.to_timedelta(K * seconds, "s")
    rows = "".join(f"{time.strftime(form)},{k % 3},{k % 7}\n" for k, time in enumerate(times))
    record = read(write("time,u,y\n" + rows))
    assert (len(record), record.fs) == (200, pytest.approx(1 / seconds))


def test_seconds_that_could_be_digits_stay_seconds(read):
    record = read({"time": 101_500 + K / 10, "u": K % 3, "y": K % 7})
    assert (record.fs, record.start_time, record.notices) == (10, 101_500, ())


def test_a_change_to_summer_time_is_named(read):
    times = pd.date_range("2024-03-31", periods=200, freq="5min", tz="Europe/Berlin").tz_localize(None)
    assert "summer time" in read({"time": times.to_numpy(), "u": K % 3, "y": K % 7}).notices[0]


def test_a_unit_of_time_that_is_not_known_gets_a_notice(read):
    assert "read in seconds" in read({"tid/timer": K / 4, "u": K % 3, "y": K % 7}).notices[0]


def test_what_may_be_days_or_seconds_is_refused(read):
    columns = {"time": 45355 + K * 1.37 / 86400, "u": K % 3, "y": K % 7}
    with pytest.raises(DataError, match="in seconds or in days.*time_unit"):
        read(columns)
    assert read(columns, time_unit="days").fs == pytest.approx(1 / 1.37)


@pytest.mark.parametrize(
    "head",
    [
        "Frequency_Hz,u,y\n",
        "# Sample rate: 2000 Hz\nFreq. (kHz),u,y\n",
        "f,u,y\nHz,dB,dB\n",
        "Frequenz,u,y\n",
        "f,u,y\n",
        "Horizontal Units,Hz\nx,u,y\n",
        "Horizontal Units,Hz\nTIME,u,y\n",
    ],
)
@pytest.mark.parametrize("axis", [5.0 * K, 1.03**K], ids=["even", "logarithmic"])
def test_a_spectrum_is_refused(head, axis, write, read):
    path = write(head + "".join(f"{f},{i % 3},{i % 7}\n" for i, f in enumerate(axis)))
    for fs in (None, 2000):
        with pytest.raises(DataError, match="spectrum.*frequency"):
            read(path, fs=fs)
    assert read(path, fs=20, time=False).fs == 20


def test_a_swept_frequency_beside_a_time_is_a_signal(table, read, same):
    record = read(table("Frequency (Hz),t,u,y\n", "{ms},{t},{u},{y}\n"))
    same(record)
    assert record.notices == ()
    assert read(table("Frequency (Hz),y\n", "{ms},{y}\n"), "Frequency", fs=20).u[1] == 50


def test_a_frequency_axis_among_arrays(truth, read, same):
    arrays = {"u": truth[1], "y": truth[2], "freq": np.arange(60) / 3}
    with pytest.raises(DataError, match="spectrum"):
        read(arrays)
    same(read(arrays | {"Fs": 20}))


@pytest.mark.parametrize("hours", [3, 6, 8, 12])
def test_day_numbers_that_are_hours_apart_do_not_pass_for_seconds_in_silence(hours, truth, read):
    (notice,) = read({"time": 45_355 + np.arange(60) * hours / 24, "u": truth[1], "y": truth[2]}).notices
    assert "may be in days" in notice
