"""Files that hold several runs, and the names that messages give to records."""

import numpy as np
import pandas as pd
import pytest

from torchlpv import DataError, Record, SettingError, TorchLPVWarning, read_record, read_runs
from torchlpv.equations.experiments import experiments_of

pytestmark = pytest.mark.filterwarnings("error::torchlpv.TorchLPVWarning")

RATES, LENGTHS = (8, 20, 20), (30, 21, 45)


def runs(labels=(1, 2, 3), rates=RATES):
    tables = []
    for number, (label, fs, length) in enumerate(zip(labels, rates, LENGTHS, strict=True)):
        t = np.arange(length) / fs
        tables.append(
            pd.DataFrame({"run": label, "t": t, "u": np.sin(t + number), "y": np.cos(3 * t) + number})
        )
    return tables


def saved(frame, form, folder):
    if form == "frame":
        return frame
    getattr(frame, f"to_{form}")(folder / "runs.csv", **({} if form == "feather" else {"index": False}))
    return folder / "runs.csv"


def assert_runs(records, tables):
    assert len(records) == len(tables)
    for record, table in zip(records, tables, strict=True):
        np.testing.assert_array_equal([record.u, record.y], [table.u, table.y])
        assert record.fs == pytest.approx(1 / np.diff(table.t)[0])


@pytest.mark.parametrize("form", ["csv", "parquet", "feather", "frame"])
@pytest.mark.parametrize(
    "labels", [(1, 2, 3), (7, 0, 2.5), ("cold", "warm", "hot"), ("run1", "run2", "run10"), ("1", "2b", "3")]
)
def test_each_run_has_its_own_samples_rate_and_name(labels, form, tmp_path):
    tables = runs(labels)
    records = read_runs(saved(pd.concat(tables, ignore_index=True), form, tmp_path))
    assert_runs(records, tables)
    source = "the frame" if form == "frame" else "runs.csv"
    assert [record.name for record in records] == [f"{source}, run {label}" for label in labels]


@pytest.mark.parametrize("labels", [(1, 2, 3), ("a", "b", "c")])
def test_rows_that_take_turns_are_gathered(labels, tmp_path):
    tables = runs(labels, (20, 20, 20))
    assert_runs(read_runs(saved(pd.concat(tables).sort_values("t", kind="stable"), "csv", tmp_path)), tables)


def test_a_label_that_comes_back_begins_another_run(tmp_path):
    tables = runs(("up", "down", "up"), (20, 20, 20))
    records = read_runs(saved(pd.concat(tables).drop(columns="t"), "csv", tmp_path), fs=20)
    assert_runs(records, tables)
    assert records[2].name == "runs.csv, run up (2)"


def test_a_date_may_name_the_run(tmp_path):
    tables = runs(("2024-03-04", "2024-03-05", "2024-03-08"))
    records = read_runs(saved(pd.concat(tables), "csv", tmp_path))
    assert_runs(records, tables)
    assert records[2].name == "runs.csv, run 2024-03-08"


def test_a_label_may_stand_in_the_first_row_alone(tmp_path):
    frame = pd.concat(runs())
    frame["run"] = frame.run.where(frame.t == 0)
    with pytest.warns(TorchLPVWarning, match="belong to the run of the row above"):
        assert_runs(read_runs(saved(frame, "csv", tmp_path)), runs())


def test_a_time_that_starts_again_divides_the_runs(tmp_path):
    path = saved(pd.concat(runs()).drop(columns="run"), "csv", tmp_path)
    assert_runs(read_runs(path, run="t"), runs())
    with pytest.raises(DataError, match=r"runs backwards at row 32.*data\.run.*read_runs"):
        read_record(path)


def test_start_and_stop_count_within_each_run():
    assert_runs(read_runs(pd.concat(runs(), ignore_index=True), start=2, stop=-1), [x[2:-1] for x in runs()])


def test_a_notice_names_the_run_and_the_row_of_the_file(tmp_path):
    frame = pd.concat(runs(), ignore_index=True)
    frame.loc[35, "y"] = np.nan
    with pytest.warns(TorchLPVWarning, match=r"'y' of runs.csv, run 2 has no value.*row 37 \(sample 5\)"):
        records = read_runs(saved(frame, "csv", tmp_path))
    assert [len(record.notices) for record in records] == [0, 1, 0]


def test_what_holds_for_all_runs_is_said_once(tmp_path):
    with pytest.warns(TorchLPVWarning, match="'t' of runs.csv has no unit") as caught:
        read_runs(saved(pd.concat(runs(rates=(0.5, 0.5, 0.5))), "csv", tmp_path))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"run": "trial"}, DataError, "no channel 'trial'"),
        ({"run": "y"}, SettingError, "as a signal and as run"),
        ({"run": "u", "input": None}, DataError, "divides the 96 rows of runs.csv into"),
        ({"fs": 8}, DataError, "conflicts with 20 Hz from the time 't' of runs.csv, run 2"),
        ({"start": 19}, DataError, "runs.csv, run 2 has too few samples"),
    ],
)
def test_what_is_refused(options, error, words, tmp_path):
    with pytest.raises(error, match=words):
        read_runs(saved(pd.concat(runs()), "csv", tmp_path), **options)


def test_records_without_a_name_are_numbered():
    y = np.sin(np.arange(100.0))
    with pytest.raises(DataError, match="0 in record 3 and 1 in record 1"):
        experiments_of([Record(y, y, 1), Record(y, y, 1), Record(None, y, 1)])
    names = [record.name for record in experiments_of([Record(y, y, 1, name) for name in "aba"])]
    assert names == ["a (record 1)", "b", "a (record 3)"]
