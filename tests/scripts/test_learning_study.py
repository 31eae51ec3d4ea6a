"""The script behind the table in docs/learning.md, on a short run."""

import runpy
from pathlib import Path


def test_it_prints_a_row_and_fails_where_nothing_is_learned(capsys):
    main = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "learning_study.py"))["main"]
    assert main(["--system", "heater", "--modes", "evidence", "--starts", "0.2", "--steps", "1"]) == 1
    header, _, row = capsys.readouterr().out.splitlines()
    assert row.startswith("| evidence | 0.2 |")
    assert row.count("|") == header.count("|")
