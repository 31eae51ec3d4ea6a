import numpy as np
import pytest

from torchlpv import DataError
from torchlpv.data.reading.formats import decoding

BARE = "{u},{y}\n"


def test_thousands_or_decimals_is_never_guessed(write, read):
    path = write("u\ty\n" + "".join(f"{i % 3}\t{i + 1},{i}25\n" for i in range(9)))
    with pytest.raises(DataError, match="'1,025'.*Give decimal"):
        read(path, fs=1)
    assert read(path, fs=1, decimal=",").y[0] == 1.025
    assert read(path, fs=1, decimal=".").y[0] == 1025


def test_commas_for_both_jobs_are_refused(table, read):
    with pytest.raises(DataError, match="commas stand both"):
        read(table(row="{t:.2f},{u:.3f},{y:.3f}\n", comma=True))


@pytest.mark.parametrize("first", [",0,1", "about 0,0,1"])
def test_a_faulty_first_row_is_not_taken_for_a_header(first, table, read, same):
    record = read(table(f"t,u,y\n{first}\n"))
    same(record)
    assert "row 2 (sample 0)" in record.notices[0]


def test_a_sample_above_a_line_of_text_is_not_dropped_silently(table, read):
    assert "Row 2" in read(table("t,u,y\n-0.1,1.5,2.5\nERR,ERR,ERR\n")).notices[0]


def test_an_unreadable_time_is_named(table, read):
    with pytest.raises(DataError, match="time 't' .* Give decimal"):
        read(table("t (ms)\tu\ty\n", "1,{i:03}\t{u}\t{y}\n"))


def test_faults_outside_the_stretch_do_not_matter(truth, table, read):
    record = read(table(foot="9,nan,1\n2,1,1\n"), start=10, stop=60)
    np.testing.assert_array_equal(record.y, truth[2][10:])
    assert record.start_time == 0.5


def test_a_row_with_too_many_cells_is_refused(table, read):
    with pytest.raises(DataError, match="Row 62 .* 4 cells"):
        read(table(foot="3.0,1,234.5,7\n3.05,1,2\n"))


@pytest.mark.parametrize("foot", ["Total,12.5,3\n", "End of data\n", "\nMean,0.1,0.2\nMax,1,2\n"])
def test_a_footer_is_skipped_with_a_notice(foot, table, read, same):
    record = read(table(foot=foot))
    same(record)
    assert "not a sample" in record.notices[0]


def test_a_repeated_header_is_skipped_and_lost_rows_are_never_silent(table, write, read, same):
    lines = table().read_text().splitlines(keepends=True)
    same(read(write("".join(lines[:30] + lines[:1] + lines[30:]))))
    lines = table("u,y\n", BARE).read_text().splitlines(keepends=True)
    assert "rows without data" in read(write("".join([*lines[:30], "\n", *lines[30:]])), fs=20).notices[0]


def test_shorter_columns_end_where_their_values_do(table, read, same):
    record = read(table("t,u,y,z\n", "{t},{u},{y},{i}\n", "3.0,,,60\n3.05,,,61\n"))
    same(record)
    assert "last 2 rows" in record.notices[0]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_the_size_of_the_blocks_changes_nothing(end, monkeypatch, write, read):
    rows = [f"{i / 8},{np.sin(i)},{np.cos(i)}" for i in range(6000)]
    rows[5900] = rows[5900].rsplit(",", 1)[0] + ",x"
    path = write(end.join(["t,u,y", *rows[:5500], "", *rows[5500:]]))
    monkeypatch.setattr(decoding, "BLOCK", 997)
    np.testing.assert_array_equal(read(path, stop=5900).y, np.cos(np.arange(5900)))
    assert "row 5903 (sample 5900)" in read(path).notices[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"t,u,y\n", "no rows of numbers"),
        (b"t,u,y\n0,1,2\n1,2,3\n", "too few samples"),
        (bytes(range(256)) * 9, "binary format"),
        (b"\xd0\xcf\x11\xe0rest", "Save it as xlsx"),
    ],
)
def test_what_is_no_table_is_named(content, cause, write, read):
    with pytest.raises(DataError, match=cause):
        read(write(content))


def test_a_wrong_path_is_named(table, tmp_path, read):
    table()
    with pytest.raises(DataError, match="Did you mean run.csv"):
        read(tmp_path / "rn.csv")
    with pytest.raises(DataError, match="folder"):
        read(tmp_path)
