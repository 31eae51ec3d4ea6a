"""The script behind the table in docs/learning.md, on a short run."""

from scripts.paper.learning import main


def test_it_prints_a_row_and_fails_where_nothing_is_learned(capsys):
    assert main(["--system", "heater", "--modes", "evidence", "--starts", "0.2", "--steps", "1"]) == 1
    header, _, row = capsys.readouterr().out.splitlines()
    assert row.startswith("| evidence | 0.2 |")
    assert row.count("|") == header.count("|")
