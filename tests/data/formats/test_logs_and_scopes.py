"""Text as boards, oscilloscopes and circuit simulators write it."""

import numpy as np
import pytest

from scripts.sample_files import others
from torchlpv import DataError
from torchlpv.data import Label, read_channels

BOOT = "ets Jun  8 2016 00:22:57\nReady\n"


@pytest.mark.parametrize(
    "row",
    [
        "time_ms:{ms},u:{u},y:{y}\r\n",
        "millis: {ms}\tu: {u}\ty: {y}\n",
        "t = {t} u = {u} y = {y}\n",
        "Time: {ms} ms | u: {u} V | y: {y} rpm\n",
        "Time (ms): {ms} Set point: 2 u: {u}; y: {y};\n",
        "t:{t} mode: auto u:{u} relay:ON y:{y}\n",
        "\x1b[32mmillis {ms} u {u} y {y}\x1b[0m\n",
        ">t:{t}\n>u:{u}\n>y:{y}\n",
        "t: {t}\nu: {u}\ny: {y}\n-----\n",
        "10:00:{t:06.3f} -> u:{u} y:{y}\n",
        "10:00:{t:06.3f} > u:{u} y:{y}\n",
        "[2024-03-04 10:00:{t:06.3f}] u={u} y={y}\n",
        "\x1b[0;32mI ({ms}) pid: u={u} y={y}\x1b[0m\n",
        "DATA: t={t}, u={u}, y={y}\n",
        "[PID] t: {t} u: {u} y: {y}\n",
        '{{"t": {t}, "u": {u}, "y": {y}}}\n',
        "10:00:{t:06.3f} -> time:{ms} u:{u} y:{y}\n",
    ],
)
def test_labelled_values(row, table, read, same):
    record = read(table(BOOT, row))
    same(record)
    assert len(record.notices) == (row.count("\n") > 1)


def test_the_plotters_labels_need_fs(table, read, same):
    path = table("", "u:{u} mA,y:{y}\n")
    with pytest.raises(DataError, match="Give fs"):
        read(path)
    same(read(path, fs=20))
    assert read(path, fs=20).labels["u"] == Label("u", "mA")


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_the_monitors_stamps_before_a_table(separator, table, read, same):
    row = "10:00:{t:06.3f} -> {u}" + separator + "{y}\n"
    same(read(table("", row), -2, -1))
    same(read(table(f"09:59:58.100 -> Ready\n09:59:59.900 -> u{separator}y\n", row)))


def test_late_arrivals_do_not_move_the_samples(write, read):
    t = np.arange(900) / 50
    arrivals = np.maximum.accumulate(t + np.random.default_rng(0).uniform(0, 0.045, 900))
    lines = (f"10:00:{late:06.3f} -> {np.sin(x)} {np.cos(x)}\n" for late, x in zip(arrivals, t, strict=True))
    record = read(write("".join(lines)), 1, 2)
    np.testing.assert_array_equal(record.y, np.cos(t))
    assert record.fs == pytest.approx(50, rel=1e-3)


def test_a_lost_or_cut_line_does_not_shift_the_labels(truth, table, write, read):
    lines = table("", "t: {t}\nu: {u}\ny: {y}\n").read_text().splitlines(keepends=True)
    record = read(write("".join(lines[:31] + lines[32:])))
    np.testing.assert_array_equal(
        [record.u, record.y], [np.where(truth[0] == 0.5, np.nan, truth[1]), truth[2]]
    )
    text = table("", "Time:{t} Input:{u} Output:{y}\n").read_text()
    np.testing.assert_array_equal(read(write(text[12:]), "Input", "Output").y, truth[2][1:])


@pytest.mark.parametrize("timed", [False, True])
def test_yokogawa(timed, truth, tmp_path, read):
    t, u, y = truth
    others.yokogawa(tmp_path / "a.csv", t - 1, u, y, timed)
    record = read(tmp_path / "a.csv")
    np.testing.assert_allclose([record.u, record.y], [u, y], rtol=1e-9)
    assert (record.fs, record.start_time, record.labels["y"], record.notices) == (20, -1, Label("y", "A"), ())
    others.yokogawa(tmp_path / "a.csv", t, u, y, timed, "Hz")
    with pytest.raises(DataError, match="spectrum"):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("head", "low", "high"),
    [
        ("in s,u in V,y in V\n", "{t},", "{t},"),
        ("Point Format,ENV\nt,u,y\n", "{t},", "{half},"),
        ("Mode,Peak Detect\nSample Interval,0.025\nu,y\n", "", ""),
    ],
)
def test_peak_detect_pairs_are_averaged(head, low, high, truth, write, read):
    rows = (
        f"{low}{u - 0.2},{y - 0.1}\n{high}{u + 0.2},{y + 0.1}\n".format(t=t, half=t + 0.025)
        for t, u, y in zip(*truth, strict=True)
    )
    record = read(write(head + "".join(rows)))
    np.testing.assert_allclose([record.u, record.y], truth[1:], atol=1e-12)
    assert record.fs == 20 and len(record.notices) == 1 and "peak-detect" in record.notices[0]


def test_times_rounded_to_two_steps_are_no_peak_pairs(truth, write, read, same):
    rows = (f"{i // 2 / 10},{u},{y}\n" for i, (u, y) in enumerate(zip(*truth[1:], strict=True)))
    same(read(write("t,u,y\n" + "".join(rows))))


def column(write, cells, title="y", separator=";"):
    rows = "".join(f"{i}{separator}{cell}\n" for i, cell in enumerate(cells * 3))
    return read_channels(write(f"n{separator}{title}\n{rows}")).channels[1]


@pytest.mark.parametrize(
    ("cells", "title", "values", "unit"),
    [
        (["1.2", "999.8m", "-3.5m", "0"], "y", [1.2, 0.9998, -0.0035, 0], ""),
        (["12m", "999.8m"], "y (V)", [0.012, 0.9998], "V"),
        (["500u", "1.5m", "2µ", "3n"], "y", [5e-4, 1.5e-3, 2e-6, 3e-9], ""),
        (["1.5", "(2.5)", "3.25-", "(4)", "(1,500.5)"], "y", [1.5, -2.5, -3.25, -4, -1500.5], ""),
        (["8k", "1.25k"], "y", [8000, 1250], ""),
        (["950", "1.2K"], "y", [950, 1200], ""),
        (["1,5k", "2Meg", "3M"], "y", [1500, 2e6, 3e6], ""),
        (["1.2 V", "999.8 mV", "20uV"], "y", [1.2, 0.9998, 2e-5], "V"),
        (["1.2m", "800mm"], "y", [1.2, 0.8], "m"),
        (["1.2 m", "3.5 m"], "y", [1.2, 3.5], "m"),
        (["293.1K", "295K"], "y (K)", [293.1, 295], "K"),
        (["1.012", "999", "987", "1.020", "1.050"], "y", [1012, 999, 987, 1020, 1050], ""),
        (["1,012", "999", "987", "1,020", "1,050"], "y", [1012, 999, 987, 1020, 1050], ""),
        (["0", "500", "1.000", "1.500"], "y", [0, 500, 1000, 1500], ""),
        (["1.125", "2", "2.875", "0"], "y", [1.125, 2, 2.875, 0], ""),
        (["2.125"] * 20 + ["-999", "2.130"], "y", [2.125] * 20 + [-999, 2.13], ""),
    ],
)
def test_suffixes_and_thousands(cells, title, values, unit, write):
    channel = column(write, cells, title)
    np.testing.assert_allclose(channel.values[: len(cells)], values, rtol=1e-12)
    assert (channel.unit, channel.fault) == (unit, "")


@pytest.mark.parametrize("cells", [["1.5m", "0.0002", "2.5m"], ["1.5 V", "2.5 A"]])
def test_suffixes_that_make_no_sense_are_refused(cells, write):
    assert "Save it" in column(write, cells).fault


def test_an_unknown_spelling_is_refused_and_an_error_code_is_missing(write):
    assert "plain numbers" in column(write, [*map(str, range(30)), *(f"{i}k7" for i in range(1, 9))]).fault
    assert column(write, [*map(str, range(30)), *["E12"] * 9]).fault == ""


def test_a_mark_that_is_settled_late_holds_for_the_first_rows_too(write, read, monkeypatch):
    monkeypatch.setattr("torchlpv.data.reading.formats.decoding.BLOCK", 997)
    cells = ["1.001", "1.002"] * 3000 + ["999,5"]
    record = read(write("n;y\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells))), None, fs=1)
    assert record.y[[0, -1]].tolist() == [1001, 999.5]


def test_three_decimals_between_semicolons_get_a_notice(write, read):
    record = read(write("n;y\n" + "".join(f"{i};{i + 1}.125\n" for i in range(9))), None, fs=1)
    assert record.y[0] == 1.125 and "thousands" in record.notices[0]


@pytest.mark.parametrize("spelling", ["0x{:X}", "{:#06x}", "{:X}", "{:04x}"])
@pytest.mark.parametrize(
    ("head", "row"),
    [("", "u: {}, y: {}"), ("", "u={} y={}"), ("", "10:00:01.000 -> u: {} y: {}"), ("u,y\n", "{},{}")],
)
def test_hexadecimal_values_are_named(head, row, spelling, truth, write, read):
    counts = np.round(600 + 200 * truth[2]).astype(int)
    lines = [row.format(f"{u:.4f}", spelling.format(y)) for u, y in zip(truth[1], counts, strict=True)]
    path = write(head + "\n".join(lines))
    with pytest.raises(DataError, match="'y' of run.csv holds hexadecimal numbers"):
        read(path, fs=20, time=False)
    np.testing.assert_allclose(read(path, None, "u", fs=20, time=False).y, truth[1], atol=1e-4)


def test_units_that_are_hexadecimal_digits_stay_units(write, read):
    record = read(write("".join(f"u: {k % 7}A y: {20 + k % 5}C\n" for k in range(40))), fs=1)
    np.testing.assert_array_equal([record.u, record.y], [np.arange(40) % 7, 20 + np.arange(40) % 5])
