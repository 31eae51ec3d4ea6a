"""The accuracy benchmark: its seeds, its file, its comparison, and the command."""

import math
import shutil
import signal
import time
from dataclasses import replace
from pathlib import Path

import pytest

import torchlpv
from scripts.accuracy import scoring
from scripts.accuracy.__main__ import main
from scripts.accuracy.outcomes import REFERENCE, Outcome, Recording, Run, Setup
from scripts.accuracy.report import changes, comparison
from scripts.accuracy.studies import BENCHMARK, STUDIES, runs_of
from scripts.checkouts import HERE, source_digest, workers_in

RIGHT = Outcome("dy = f1(y)", seconds=1.0, exact=True, right=True, error=0.001, decisions=4, certain=4)
WRONG = replace(RIGHT, exact=False, right=False, error=math.inf, certain_and_wrong=("u is absent",))
RIG = Outcome(
    seconds=2.0, unit="mV", errors={"a": [1.0], "b": [math.inf]}, linear_errors={"a": [2.0], "b": [2.0]}
)


def test_the_reference_holds_every_run_of_the_benchmark():
    stored = Recording.load(REFERENCE).outcomes
    assert [run for study in BENCHMARK for run in runs_of(study) if run not in stored] == []


@pytest.mark.parametrize("study", STUDIES)
def test_a_run_keeps_its_seed_whatever_else_is_run(study):
    few, many = list(runs_of(study, repeats=1)), list(runs_of(study, repeats=3))
    assert len(set(many)) == len(many) and set(few) <= set(many)
    apart = {run for use in ("development", "reporting") for run in runs_of(study, repeats=1, use=use)}
    assert set(few) <= apart


def test_a_file_gives_back_its_outcomes_and_is_strict_json(tmp_path):
    runs = {
        Run("lab", "tank", "lab", 1): RIGHT,
        Run("lab", "tank", "lab", 2): WRONG,
        Run("measured", "lamp"): RIG,
    }
    Recording("abc", Setup("123"), runs).save(path := tmp_path / "runs.json")
    assert repr(Recording.load(path)) == repr(Recording("abc", Setup("123"), runs))
    assert "NaN" not in path.read_text() and "Infinity" not in path.read_text()
    path.write_text(path.read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(torchlpv.DataError, match="format 2"):
        Recording.load(path)


def test_the_comparison_names_each_run_that_changed():
    first, second, third = (Run("lab", "tank", "lab", seed) for seed in (1, 2, 3))
    reference = {first: RIGHT, second: WRONG, third: RIGHT}
    text = "\n".join(comparison({first: WRONG, second: RIGHT, third: RIGHT}, reference, "abc"))
    assert (
        "WORSE: tank, lab, seed 1: no longer exact, no longer right, now certain and wrong, now silent"
        in text
    )
    assert "better: tank, lab, seed 2: now exact" in text and "seed 3" not in text


def test_a_test_error_changes_only_by_over_a_tenth():
    assert changes(RIG, replace(RIG, errors={"a": [1.05], "b": [math.inf]})) == ([], [])
    assert changes(RIG, replace(RIG, errors={"a": [1.5], "b": [3.0]})) == (
        ["b from inf to 3 mV"],
        ["a from 1 to 1.5 mV"],
    )


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="Windows has no timer of CPU time")
def test_a_method_that_never_answers_is_stopped_and_one_that_crashes_is_recorded(monkeypatch):
    def endless(data):
        while True:
            time.process_time()

    monkeypatch.setattr(scoring, "_warm_up", lambda method: None)
    monkeypatch.setitem(vars(torchlpv), "endless", endless)
    monkeypatch.setitem(vars(torchlpv), "broken", lambda data: 1 / 0)
    monkeypatch.setitem(vars(torchlpv), "hollow", lambda data: "no result")
    run = Run("rigs", "tank", "sweep", 0)
    assert scoring.perform(run, Setup("", "hollow")).failure.startswith("its answer crashed")
    assert scoring.perform(run, Setup("", "endless", limit=0.05)).failure == "no answer in 0.05 s"
    assert scoring.perform(run, Setup("", "broken")).failure.startswith("crashed: ZeroDivisionError")


def test_a_worker_runs_the_other_checkouts_package(tmp_path):
    (tmp_path / "torchlpv").mkdir()
    (tmp_path / "torchlpv" / "__init__.py").write_text("from torchlpv.part import MARK")
    (tmp_path / "torchlpv" / "part.py").write_text("MARK = 'the other one'")
    with workers_in(tmp_path) as worker:
        assert worker.submit(lambda: __import__("torchlpv").MARK).result() == "the other one"
    assert source_digest(tmp_path) != source_digest(HERE)


def test_the_command_runs_compares_and_resumes(tmp_path, capsys):
    words = ["records", "--plants", "tank", "--output", str(tmp_path / "runs.json")]
    main(words)
    first = capsys.readouterr().out
    assert "1 of 1 runs are still to do" in first and first.count(": exact 1/1") == 2
    main(words)
    second = capsys.readouterr().out
    assert "0 of 1 runs are still to do" in second and second.count(": exact 1/1") == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("nothing", "no study nothing"),
        ("rigs --plants tank", "no plant tank"),
        ("measured", "need --data"),
        ("measured --data .", "Cannot read the rig hair_dryer"),
        ("lab --checkout .", "no checkout of torchlpv"),
        ("lab --output reference.json --limit 1", "Give another --output"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(REFERENCE, "reference.json")
    with pytest.raises(SystemExit, match="2"):
        main(["--output", "runs.json", *words.split()])
    assert message in capsys.readouterr().err
    assert Path("reference.json").read_bytes() == REFERENCE.read_bytes() and not Path("runs.json").exists()
