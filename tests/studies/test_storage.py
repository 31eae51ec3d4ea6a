import json
import os
import shutil

import pytest

from tests.studies.test_montecarlo import answering, scripted
from torchlpv.errors import DataError, TorchLPVError, TorchLPVWarning
from torchlpv.studies import load_study, monte_carlo, read_study
from torchlpv.studies.release import fingerprint

LABEL = "a"
# Where 9e48cc1 kept the runs with that label.
FIRST = "984cf67960fb"


@pytest.fixture
def run(tmp_path):
    """Make runs whose coefficient of y says who made them, as this release or as another."""

    def make(mark, runs=2, release=None, **more):
        detector = answering(lambda simulation: {"y": mark})
        with pytest.MonkeyPatch.context() as patch:
            for module in ("trial", "storage", "montecarlo") if release else ():
                patch.setattr(f"torchlpv.studies.{module}.RELEASE", release)
            return monte_carlo(scripted, detector, runs=runs, workers=1, folder=tmp_path, label=LABEL, **more)

    return make


@pytest.fixture
def first(tmp_path):
    """Three runs as 9e48cc1 left them, long ago, with the mark 1."""
    (folder := tmp_path / FIRST).mkdir()
    for seed in range(3):
        content = {"format": 1, "seed": seed, "structure": None, "peaks": {"y": 1.0}}
        (path := folder / f"seed-{seed}.json").write_text(json.dumps(content))
        os.utime(path, (1e9, 1e9))
    return folder


def marks(study):
    return [trial.peaks["y"] for trial in study.trials]


def test_a_folder_is_read_in_the_order_of_its_seeds(run, tmp_path):
    studies = run(5, runs=12), run(6, seed=1)
    (folder,) = tmp_path.iterdir()
    (folder / "result-seed-0-runs-12.json").write_text("{}")
    assert read_study(str(folder)).trials == studies[0].trials + studies[1].trials


def test_a_new_release_makes_its_own_runs_and_spares_the_others(run, first, tmp_path):
    run(2, release="second")
    events = []
    assert marks(run(3, runs=4, progress=events.append)) == [3] * 4
    assert "another release's" in events[1].message
    assert sorted(marks(read_study(folder)) for folder in tmp_path.iterdir()) == [[1] * 3, [2] * 2, [3] * 4]


def test_load_study_gives_one_releases_runs_and_names_the_others(run, first, tmp_path):
    def loaded():
        with pytest.warns(TorchLPVWarning) as caught:
            study = load_study(tmp_path, LABEL)
        (fate,) = (str(warning.message) for warning in caught if f"{first}," in str(warning.message))
        return marks(study), len(caught), "left out" in fate

    assert loaded() == ([1, 1, 1], 1, False)
    run(2, release="second")
    assert loaded() == ([2, 2], 2, True)
    run(3, runs=1)
    assert loaded() == ([3], 2, True)


def test_runs_that_were_copied_together_are_refused(run, first, tmp_path):
    run(3)
    (own,) = set(tmp_path.iterdir()) - {first}
    shutil.copy(first / "seed-2.json", own)
    for call in (lambda: read_study(own), lambda: load_study(tmp_path, LABEL), lambda: run(3, runs=3)):
        with pytest.raises(DataError, match="different releases"):
            call()


def test_a_run_from_an_upgraded_worker_is_not_kept(run, tmp_path, monkeypatch):
    monkeypatch.setattr("torchlpv.studies.trial.RELEASE", "upgraded")
    with pytest.raises(TorchLPVError, match="has changed"):
        run(3)
    assert not list(tmp_path.rglob("*.json"))


def test_a_damaged_run_is_left_out_with_a_warning(first):
    (first / "seed-1.json").write_text('{"format": 1, "se')
    with pytest.warns(TorchLPVWarning, match="seed-1.json is damaged"):
        assert [trial.seed for trial in read_study(first).trials] == [0, 2]


def test_a_folder_without_runs_is_refused_with_those_that_have_some(first, tmp_path):
    with pytest.raises(DataError, match=f"holds no runs. Give .*{FIRST}"):
        read_study(tmp_path)
    for path in (tmp_path / "absent", first / "seed-0.json"):
        with pytest.raises(DataError, match="is no folder"):
            read_study(path)


def test_a_release_is_its_sources_wherever_they_lie(tmp_path):
    def package(name, files):
        for file, source in files.items():
            (path := tmp_path / name / file).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(source)
        return fingerprint(tmp_path / name)

    checkout = package("checkout", {"inner/a.py": b"x = 1\n"})
    assert package("installed", {"inner/a.py": b"x = 1\r\n", "__pycache__/a.pyc": b"0"}) == checkout
    assert package("edited", {"inner/a.py": b"x = 2\n"}) != checkout
    assert package("moved", {"a.py": b"x = 1\n"}) != checkout
