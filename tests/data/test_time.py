from datetime import datetime, timedelta

import numpy as np
import pytest

from torchlpv import DataError, SettingError
from torchlpv.data import read_signals


@pytest.fixture
def timed(write):
    """A file with these times, and signals that are smooth in `exact`."""

    def run(times, name="t", exact=None):
        exact = np.arange(len(times)) / 20 if exact is None else exact
        rows = (f"{t};{np.sin(x)};{np.cos(2 * x)}\n" for t, x in zip(times, exact, strict=True))
        return write(f"{name};u;y\n" + "".join(rows))

    return run


@pytest.mark.parametrize(
    ("name", "field"),
    [(name, "t") for name in ("Time", "time_s", "Zeit [s]", "Seconds", "Elapsed Time (sec)", "t/s", "Temps")]
    + [
        (name, "ms")
        for name in ("t_ms", "Time(ms)", "t [ms]", "time in ms", "TimeMs", "millis", "uptime_ms", "ms")
    ]
    + [
        (name, "ms")
        for name in ("Time, ms", "t/ms", "Time (mS)", "time (ms) since start", "dauer [ms]", "tMs")
    ]
    + [(name, "us") for name in ("t (µs)", "t (μs)", "time_us", "timeus", "Time [microseconds]")]
    + [("timestamp_ns", "ns"), ("T (ms)", "ms"), ("T_ms", "ms")],
)
def test_time_under_any_name_and_unit(name, field, table, read, same):
    record = read(table(f"{name};u;y\n", f"{{{field}}};{{u}};{{y}}\n"))
    same(record)
    assert record.notices == ()


def test_an_unknown_name_is_taken_for_time_with_a_notice(table, read, same):
    record = read(table("abscissa,u,y\n"))
    same(record)
    assert "rises steadily" in record.notices[0]


def test_bare_milliseconds_never_pass_silently(table, read, same):
    path = table(row="{ms},{u},{y}\n")
    assert "has no unit, and was read in seconds" in read(path).notices[0]
    same(read(path, time_unit="ms"))
    record = read(path, fs=20)
    same(record)
    assert "read in ms" in record.notices[0]


def test_an_unknown_unit_is_refused(table, read, same):
    path = table("time (ticks),u,y\n", "{ms},{u},{y}\n")
    with pytest.raises(DataError, match="'ticks'.*time_unit"):
        read(path)
    same(read(path, time_unit="ms"))
    with pytest.raises(SettingError, match="time_unit"):
        read(path, time_unit="fortnights")


def test_an_index_is_no_time(table, read, same):
    path = table("sample,u,y\n", "{n},{u},{y}\n")
    with pytest.raises(DataError, match="no time column.*Give fs"):
        read(path)
    same(read(path, fs=20))


def test_a_rising_column_that_does_not_fit_fs_is_ignored_with_a_notice(truth, read):
    ramp = np.where(np.arange(60) % 2, 0.37 * truth[0], np.nan)
    for column in (0.37 * truth[0], ramp):
        record = read({"level": column, "u": truth[1], "y": truth[2]}, fs=20)
        assert record.fs == 20 and "was ignored" in record.notices[0]


def test_a_temperature_is_no_time(table, read, same):
    same(read(table("T,u,y\n", "{y},{u},{y}\n"), fs=20))
    same(read(table("T (°C),u,y\n", "{ms},{u},{y}\n"), fs=20))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S.%f+01:00",
        "%Y/%m/%d %H:%M:%S.%fZ",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f",
        "%H:%M:%S.%f",
        "%M:%S.%f",
    ],
)
def test_timestamps_across_midnight(form, timed, read):
    first = datetime(2024, 3, 4, 23, 59, 58)
    record = read(timed([(first + timedelta(milliseconds=50 * i)).strftime(form) for i in range(80)], "when"))
    assert (record.fs, record.notices) == (20, ())


@pytest.mark.parametrize("head", ["date time u y", "time u y", "Date;Time;u;y"])
def test_date_and_time_in_two_columns(head, write, read):
    stamps = [datetime(2024, 3, 4, 23) + timedelta(minutes=10 * i) for i in range(400)]
    rows = "".join(f"{stamp} {np.sin(i)} {np.cos(i)}\n" for i, stamp in enumerate(stamps))
    record = read(write(f"{head}\n" + (rows.replace(" ", ";") if ";" in head else rows)))
    assert record.fs == pytest.approx(1 / 600)
    assert record.y[0] == 1


@pytest.mark.parametrize(
    "times",
    [
        1.7e9 + np.arange(99) / 20,
        1_700_000_000_000 + 50 * np.arange(99),
        45355.5 + np.arange(99) / 20 / 86400,
    ],
    ids=["unix", "unix in ms", "spreadsheet days"],
)
def test_dates_as_numbers(times, timed, read):
    assert read(timed(times, "timestamp")).fs == 20


@pytest.mark.parametrize(
    ("fs", "form"),
    [
        (610.35, ".4f"),
        (300, ".3f"),
        (1024, ".3f"),
        (750, ".3f"),
        (3000, ".3f"),
        (610.35, ".5g"),
        (48000, ".4e"),
    ],
)
def test_rounded_times_are_not_jitter(fs, form, timed, read):
    record = read(timed([format(i / fs, form) for i in range(2000)]))
    assert record.fs == pytest.approx(fs, rel=1e-4)
    np.testing.assert_array_equal(record.u, np.sin(np.arange(2000) / 20))


def test_single_precision_times(read):
    t = (100 + np.arange(5000) / 1000).astype(np.float32)
    record = read({"t": t, "u": np.sin(t), "y": np.cos(t)})
    assert (record.fs, record.notices) == (1000, ())


@pytest.mark.parametrize("form", [".1f", ".4f"])
@pytest.mark.parametrize(
    ("order", "cause"),
    [
        (np.r_[:50, 49:100], "is repeated at row 52"),
        (np.r_[:50, :50], "runs backwards at row 52"),
        (np.r_[99:0:-1], "runs backwards at row 3"),
    ],
)
def test_faults_of_time_are_named_with_their_row(form, order, cause, timed, read):
    path = timed([format(i / 10, form) for i in order])
    for fs in (None, 10):
        with pytest.raises(DataError, match=cause):
            read(path, fs=fs)


@pytest.mark.parametrize(("head", "row"), [("t,u,y\n", "{t},{u},{y}\n"), ("# fs: 20 Hz\nu,y\n", "{u},{y}\n")])
def test_a_conflict_with_fs_is_reported(head, row, table, read):
    path = table(head, row)
    with pytest.raises(DataError, match="fs is 25 Hz, which conflicts with 20 Hz"):
        read(path, fs=25)
    assert read(path, fs=20.001).fs == 20.001
    assert read(path, fs=25, time=False).fs == 25


def test_a_file_that_contradicts_itself(table, read):
    assert "gives 10 Hz" in read(table("dt = 0.1\nt,u,y\n")).notices[0]
    with pytest.raises(DataError, match="several sample rates"):
        read(table("dt = 0.1\nfs = 20\nu,y\n", "{u},{y}\n"))


@pytest.mark.parametrize(
    "line", ["Sample rate: 1,000 Hz", "Sample rate: 1 000 Hz", "dt = 1/20", "Cutoff rate 5 Hz"]
)
def test_a_doubtful_setting_is_not_used(line, table, read):
    with pytest.raises(DataError, match="Give fs"):
        read(table(f"{line}\nu,y\n", "{u},{y}\n"))


@pytest.mark.parametrize("fs", [None, 20])
def test_variable_steps_are_resampled(fs, timed, read):
    times = np.r_[0, np.cumsum(np.random.default_rng(1).uniform(0.005, 0.06, 800))]
    record = read(timed(times, exact=times), fs=fs)
    assert "801 samples were resampled" in record.notices[0]
    assert record.fs == pytest.approx(fs or 800 / times[-1])
    np.testing.assert_allclose(record.y, np.cos(2 * np.arange(len(record)) / record.fs), atol=1e-7)


def test_resampling_does_not_ring_at_an_edge(read):
    t = np.sort(np.r_[np.linspace(0, 1, 90) ** 1.3, 0.5, 0.500001])
    record = read({"t": t, "u": 1.0 * (t > 0.5), "y": np.sin(t)}, fs=500)
    assert record.u.min() >= 0 and record.u.max() <= 1


def test_jitter_of_the_samples_is_mended_and_that_of_the_stamps_is_not(timed, read):
    even = np.arange(500) / 20
    times = even + np.r_[0, np.random.default_rng(2).uniform(-0.005, 0.005, 499)]
    record = read(timed(times, exact=times))
    np.testing.assert_allclose(record.u, np.sin(np.arange(len(record)) / record.fs), atol=1e-7)
    record = read(timed(times, exact=even))
    np.testing.assert_array_equal(record.u, np.sin(even))
    assert "taken as even at 20 Hz" in record.notices[0]


def test_signals_need_no_output(truth, table):
    signals = read_signals(table("t,u\n", "{t},{u}\n"), "u", start=2)
    np.testing.assert_array_equal(signals.values[0], truth[1][2:])
    assert (signals.fs, signals.start_time) == (20, 0.1)
