"""Files as pandas, Modelica tools, Octave and spreadsheets save them."""

import sys
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
from scipy.io import savemat

from scripts.sample_files import others
from torchlpv import DataError, MissingExtraError
from torchlpv.data import Label, limits, read_channels

DATES = pd.date_range("2024-03-04", periods=60, freq="50ms", tz="Europe/Berlin")
FRAMES = {
    "column": lambda frame: frame.assign(**{"Time (ms)": 50 * np.arange(60)}),
    "dates": lambda frame: frame.set_index(DATES),
    "durations": lambda frame: frame.set_index(DATES - DATES[0]),
    "floats": lambda frame: frame.set_index(np.arange(60) / 20),
    "range": lambda frame: frame.set_index(pd.RangeIndex(0, 3000, 50, name="t_ms")),
    "text": lambda frame: frame.assign(when=DATES.strftime("%Y-%m-%d %H:%M:%S.%f")),
    "times of day": lambda frame: frame.assign(when=DATES.time),
    "periods": lambda frame: frame.set_index(DATES.tz_localize(None).to_period("ms")),
    "two levels": lambda frame: frame.assign(run=1, t=np.arange(60) / 20).set_index(["run", "t"]),
    "attribute": lambda frame: frame.attrs.update(fs=20) or frame,
}


@pytest.mark.parametrize("save", ["to_parquet", "to_feather"])
@pytest.mark.parametrize("clock", FRAMES)
def test_frames_on_disk(clock, save, truth, tmp_path, read, same):
    frame = pd.DataFrame({"u": truth[1], "y": truth[2], "note": "ok", "list": [[1, 2]] * 60})
    getattr(FRAMES[clock](frame.astype({"note": "category"})), save)(tmp_path / "a")
    record = read(tmp_path / "a")
    same(record)
    assert record.notices == ()


def test_a_frames_time_may_be_one_level_of_its_index(truth, read, same):
    same(read(FRAMES["two levels"](pd.DataFrame({"u": truth[1], "y": truth[2]}))))


@pytest.mark.parametrize("save", ["to_parquet", "to_feather"])
def test_text_that_unpacks_past_the_limit(save, tmp_path, monkeypatch):
    getattr(pd.DataFrame({"y": np.arange(2000.0) % 7, "note": "x" * 1000}), save)(tmp_path / "a")
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10**6)
    with pytest.raises(DataError, match="unpacks to more than the limit"):
        read_channels(tmp_path / "a")


def test_nulls_and_units_of_arrow_columns(tmp_path, read):
    fields = [pa.field("u", pa.bool_()), pa.field("y", pa.int16(), metadata={"unit": "mm"})]
    table = pa.table([[True, None, False, True, True], [1, 2, None, 4, 5]], pa.schema(fields, {"fs": "20"}))
    pyarrow.feather.write_feather(table, tmp_path / "a")
    record = read(tmp_path / "a")
    np.testing.assert_array_equal([record.u, record.y], [[1, np.nan, 0, 1, 1], [1, 2, np.nan, 4, 5]])
    assert (record.fs, record.labels["y"]) == (20, Label("y", "mm"))


LEVELS = {
    "units": ([("t", "s"), ("u", "N"), ("y", "mm")], Label("y", "mm")),
    "groups": ([("t", ""), ("rig", "u"), ("rig", "y")], Label("y")),
    "both": ([("rig", "t", "s"), ("rig", "u", "N"), ("rig", "y", "m/s")], Label("y", "m/s")),
    "odd text": ([("t", "s"), ("u", "it's"), ("y", "a.b, c")], Label("y", "a.b, c")),
}


@pytest.mark.parametrize("save", ["to_parquet", "to_feather", None])
@pytest.mark.parametrize("levels", LEVELS)
def test_columns_with_several_levels(levels, save, truth, tmp_path, read, same):
    titles, label = LEVELS[levels]
    frame = pd.DataFrame(np.column_stack(truth), columns=pd.MultiIndex.from_tuples(titles))
    if save:
        getattr(frame, save)(tmp_path / "a")
    record = read(tmp_path / "a" if save else frame)
    same(record)
    assert record.labels["y"] == label


@pytest.mark.parametrize("save", [pyarrow.feather.write_feather, pyarrow.parquet.write_table])
def test_names_may_repeat_or_look_like_paths(save, truth, tmp_path, read, same):
    t, u, y = truth
    nested = [pa.array([{"a": 1, "b": 2}] * 60), pa.array([[1, 2]] * 60)]
    save(pa.table([t, *nested, u, y, y], names=["t", "s", "l", "x", "x", ".s.a[0]"]), tmp_path / "a")
    same(read(tmp_path / "a", 3, 4))
    same(read(tmp_path / "a", 3, ".s.a[0]"))
    with pytest.raises(DataError, match="fits several channels"):
        read(tmp_path / "a", None, "x")


@pytest.mark.parametrize("kind", ["str", "category"])
@pytest.mark.parametrize("cell", ["", " ", "n/a", None])
def test_numbers_saved_as_text_with_one_cell_missing(cell, kind, truth, tmp_path, read):
    cells = [f" {value!r}" for value in truth[2].tolist()]
    cells[3] = cell
    stamps = [*DATES.strftime("%Y-%m-%d %H:%M:%S.%f")]
    stamps[9] = ""
    pd.DataFrame({"when": stamps, "y": pd.Series(cells, dtype=kind)}).to_parquet(tmp_path / "a")
    record = read(tmp_path / "a", None)
    np.testing.assert_array_equal(record.y, np.where(np.arange(60) == 3, np.nan, truth[2]))
    assert record.fs == 20


def test_without_pyarrow_the_install_command_is_named(truth, tmp_path, monkeypatch, read):
    others.parquet(tmp_path / "a", *truth)
    monkeypatch.setitem(sys.modules, "pyarrow.dataset", None)
    with pytest.raises(MissingExtraError, match=r'pip install ".\[parquet\]"'):
        read(tmp_path / "a")


@pytest.mark.parametrize("turned", [True, False])
def test_a_modelica_result_with_events(turned, truth, tmp_path, read):
    t = np.sort(np.r_[truth[0], 1 + 1e-10, 1.234, 1.234, truth[0][-1]])
    u, y = (np.interp(t, truth[0], x) for x in truth[1:])
    u[20] = 9.0  # the value just before an event
    others.modelica(tmp_path / "res.mat", t, u, y, turned)
    record = read(tmp_path / "res.mat", ["u", "der(körper.v)"])
    np.testing.assert_allclose(np.c_[record.u, record.y], np.c_[truth[1], -truth[1], truth[2]], atol=1e-7)
    assert (record.fs, record.labels["y"]) == (20, Label("y", "K"))


def test_dymolas_linearisation_is_named(tmp_path, read):
    matrices = {"Aclass": ["AlinearSystem", "1.0", "Plant"], "nx": 1.0, "xuyName": ["x", "u", "y"]}
    savemat(tmp_path / "dslin.mat", matrices | {"ABCD": np.eye(2)}, format="4")
    with pytest.raises(DataError, match="holds a linearisation"):
        read(tmp_path / "dslin.mat")


def octave(name, kind, *lines):
    return "\n".join([f"# name: {name}", f"# type: {kind}", *map(str, lines), "", "", ""])


def test_octaves_types(write):
    row = octave("<cell-element>", "matrix", "# rows: 1", "# columns: 4", " 1 NA Inf 4")
    text = octave("m", "global matrix", "# rows: 3", "# columns: 2", " 1 2", " 3 4", " 5 6")
    text += octave("f", "function handle", "@<anonymous>", "@(x) a * x", "# length: 1", row)
    text += octave("note", "sq_string", "# elements: 1", "# length: 8", "1 2", '"3 4')
    text += octave("i", "int16 matrix", "# ndims: 2", " 3 2", *range(6))
    text += octave("z", "complex matrix", "# rows: 1", "# columns: 2", " (1,2) (3,4)")
    text += octave("none", "null_matrix", "# rows: 0", "# columns: 0")
    text += octave("r", "range", "# base, limit, increment", "0 0.3 0.1")
    cells = octave("x", "cell", "# rows: 1", "# columns: 2", row, row)
    contents = read_channels(write(text + octave("s", "struct", "# ndims: 2", " 1 2", "# length: 1", cells)))
    expected = {
        "m_0": [1, 3, 5],
        "m_1": [2, 4, 6],
        "i_0": [0, 1, 2],
        "i_1": [3, 4, 5],
        "r": [0, 0.1, 0.2, 0.3],
    }
    expected |= dict.fromkeys(["s_0.x", "s_1.x"], [1, np.nan, np.inf, 4])
    assert [channel.path for channel in contents.channels] == list(expected)
    for channel in contents.channels:
        np.testing.assert_allclose(channel.values, expected[channel.path])
    assert "z (a complex matrix)" in contents.notices[0]


@pytest.mark.parametrize(
    "text",
    [
        octave("y", "matrix", "# rows: 9000000000", "# columns: 1"),
        octave("y", "range", "# base, limit, increment", "0 1e15 1"),
        octave("y", "cell", "# rows: 1", "# columns: 1") * (limits.MAX_NESTING + 2),
    ],
)
def test_octaves_claims_meet_the_limits(text, write):
    with pytest.raises(DataError, match="limit"):
        read_channels(write(text))


@pytest.fixture
def sheet(truth, tmp_path):
    """A workbook of t, u and y, after `edit` has changed its rows."""

    def run(edit):
        rows = [["t", "u", "y"], *np.column_stack(truth).round(9).tolist()]
        edit(rows)
        others.workbook(tmp_path / "a.xlsx", rows)
        return tmp_path / "a.xlsx"

    return run


@pytest.mark.parametrize("row", [0, 1, 11, 60])
@pytest.mark.parametrize("beside", [[4.87], [None, None, 4.87], [None, "mean", "=AVERAGE(C:C)"]])
def test_a_stray_cell_beside_the_table(beside, row, truth, sheet, read):
    record = read(sheet(lambda rows: rows[row].extend(beside)))
    np.testing.assert_array_equal([record.u, record.y], np.round(truth[1:], 9))
    assert (record.fs, record.notices) == (20, ())


@pytest.mark.parametrize("after", ["dates", "times", "durations"])
def test_times_past_midnight(after, sheet, read):
    def stamp(rows):
        for i, row in enumerate(rows[1:]):
            span = timedelta(hours=23, minutes=55, seconds=10 * i)
            moment = datetime(1899, 12, 31) + span
            row[0] = (
                span if after == "durations" else moment if span.days and after == "dates" else moment.time()
            )
        assert after == "durations" or rows[1][0] == time(23, 55)

    record = read(sheet(stamp))
    assert (record.fs, len(record), record.notices) == (0.1, 60, ())


@pytest.mark.parametrize("stored", [b"<v />", b"<v>0</v>"], ids=["nothing", "zeros"])
@pytest.mark.parametrize("column", [0, 2])
def test_formulas_without_values_are_named(column, stored, sheet, tmp_path, read):
    def formulas(rows):
        for number, row in enumerate(rows[2:], 2):
            row[column] = f"=A{number}+0.05"

    with zipfile.ZipFile(sheet(formulas)) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v></v>", stored).replace(b"<v />", stored))
    with pytest.raises(DataError, match="formulas that have no stored values.*Open it in Excel"):
        read(tmp_path / "b.xlsx")
    assert len(read(tmp_path / "b.xlsx", None, "u", fs=20)) == 60
