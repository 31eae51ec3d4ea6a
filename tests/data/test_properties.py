"""Round trips through the readers, on seeded examples."""

import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from torchlpv import Pair, Record, TorchLPVWarning

seeded = settings(
    max_examples=60, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
rates = st.floats(1e-3, 1e9)
units = st.sampled_from([("s", 1.0), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9), ("min", 1 / 60)])


@st.composite
def signals(draw):
    generator = np.random.default_rng(draw(st.integers(0, 999)))
    scales = 10.0 ** np.array([[draw(st.integers(-9, 9))] for _ in "uy"])
    return scales * (generator.normal(size=(2, draw(st.integers(8, 90)))) + draw(st.floats(-50, 50)))


@seeded
@given(
    signals(),
    rates,
    units,
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), ("   ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.lists(st.sampled_from(["Prüfstand 2", "# gain = 3.5", "", "Operator: me", "Range,10"]), max_size=4),
    st.permutations(range(3)),
    st.booleans(),
)
def test_text_round_trip(write, read, values, fs, unit, marks, encoding, end, titles, order, unit_row):
    separator, decimal = marks
    columns = np.vstack([np.arange(values.shape[1]) / fs * unit[1], values])[order]
    names, shown = (np.array(row)[order] for row in (["time", "u", "y"], [unit[0], "V", "V"]))
    header = [names, shown] if unit_row else [[f"{n}({u})" for n, u in zip(names, shown, strict=True)]]
    rows = [[repr(x).replace(".", decimal) for x in row] for row in columns.T.tolist()]
    record = read(write(end.join(titles + [separator.join(row) for row in header + rows]), encoding=encoding))
    np.testing.assert_array_equal([record.u, record.y], values)
    assert record.fs == pytest.approx(fs, rel=2e-7)


@seeded
@given(signals(), rates, st.sampled_from(["mat", "npz"]), st.booleans(), st.integers(0, 4))
def test_binary_round_trip(tmp_path, read, values, fs, kind, timed, depth):
    tree = {"u": values[0], "y": values[1]} | (
        {"t": np.arange(values.shape[1]) / fs} if timed else {"fs": fs}
    )
    if kind == "mat":
        for _ in range(depth):
            tree = {"level": tree}
        savemat(tmp_path / "a.mat", tree, do_compression=timed)
    else:
        np.savez(tmp_path / "a.npz", **tree)
    record = read(tmp_path / f"a.{kind}")
    np.testing.assert_array_equal([record.u, record.y], values)
    assert record.fs == pytest.approx(fs, rel=2e-7)


@seeded
@given(st.floats(1, 3000), st.integers(3, 6), st.floats(0, 500), st.integers(200, 900))
def test_rounding_the_times_changes_no_sample(read, fs, decimals, start, samples):
    decimals = max(decimals, int(np.ceil(np.log10(2.5 * fs))))
    y = np.sin(np.arange(samples))
    record = read({"t (s)": np.round(start + np.arange(samples) / fs, decimals), "y": y}, None)
    np.testing.assert_array_equal(record.y, y)
    assert abs(record.fs / fs - 1) * samples < 1


@seeded
@given(st.integers(-60, 60), *[st.floats(-9, 9)] * 3, st.floats(-1e3, 1e3))
def test_alignment_does_not_depend_on_units(late, log_u, log_y, log_fs, offset):
    def record(first, size):
        n = np.arange(first, first + 400)
        u = np.sin(0.05 * n) + np.sin(0.0813 * n) + size * np.sin(0.2 * n)
        y = np.cos(0.05 * n) - np.sin(0.0813 * n + 1) + size * np.cos(0.2 * n)
        return Record(10**log_u * (u + offset), 10**log_y * (y - offset), 10**log_fs)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TorchLPVWarning)
        pair = Pair(record(0, 0), record(late, 1e-3))
    np.testing.assert_array_equal(pair.perturbed.y, record(max(late, 0), 1e-3).y[: 400 - abs(late)])
