"""Failures leave earlier results whole."""

import json
import os
import signal
import time

import pytest

from tests.platforms import posix_only
from torchlpv.app.folder import staged, write_json
from torchlpv.errors import SettingError

DESIGN = "task=design design.fs=1000 design.duration=2 design.band=20 design.amplitude=5".split()


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@posix_only
def test_a_full_disk(command, process):
    import resource

    earlier = command(*DESIGN, "hydra.run.dir=run").folder
    before = contents(earlier)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    child = process(*DESIGN, "seed=1", "hydra.run.dir=run", python=("-B", "-m", "torchlpv"), preexec_fn=limit)
    _, err = child.communicate()
    assert child.returncode == 2
    assert "Cannot write to" in err and "free space" in err and "Traceback" not in err
    assert contents(earlier) == before


@posix_only
def test_ctrl_c(command, process, module):
    earlier = command(*DESIGN, "hydra.run.dir=run").folder
    before = contents(earlier)
    name = module("import time\ndef slow(y, u):\n    print('running', flush=True)\n    time.sleep(600)\n")
    child = process(
        f"system._target_={name}.slow",
        "hydra.run.dir=run",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert child.stdout.readline() == "running\n"
    child.send_signal(signal.SIGINT)
    _, err = child.communicate()
    assert child.returncode == 130
    assert "Interrupted" in err and "Traceback" not in err
    assert contents(earlier) == before


@posix_only
@pytest.mark.parametrize(("moment", "replaced"), [("numpy.savetxt", False), ("pathlib.Path.replace", True)])
def test_sigterm_leaves_the_earlier_results_or_the_new_ones(command, process, moment, replaced):
    """It comes while the results are written, or just as the first of them has been moved into place."""
    folder = command(*DESIGN, "hydra.run.dir=run").folder
    before = contents(folder)
    script = (
        "import numpy, os, pathlib, signal, sys\n"
        "from torchlpv.app.main import main\n"
        "def then_terminate(path, *rest, original=MOMENT, **more):\n"
        "    original(path, *rest, **more)\n"
        "    if path.suffix == '.csv':\n"
        "        os.kill(os.getpid(), signal.SIGTERM)\n"
        "MOMENT = then_terminate\n"
        "sys.exit(main())\n"
    ).replace("MOMENT", moment)
    child = process(*DESIGN, "seed=1", "hydra.run.dir=run", python=("-c", script))
    _, err = child.communicate()
    assert child.returncode == -signal.SIGTERM and "Traceback" not in err
    after = contents(folder)
    command(*DESIGN, "seed=1", "hydra.run.dir=run")
    assert after == (contents(folder) if replaced else before)


def test_what_a_killed_run_left_goes_once_it_cannot_be_a_running_jobs(tmp_path):
    for name, age in (
        (".unfinished-0123456789ab", 2),
        (".unfinished-ba9876543210", 0),
        (".unfinished-mine", 2),
    ):
        (tmp_path / name).mkdir()
        os.utime(tmp_path / name, (time.time() - age * 24 * 3600,) * 2)
    with staged(tmp_path, "detect"):
        pass
    assert sorted(x.name for x in tmp_path.glob(".un*")) == [".unfinished-ba9876543210", ".unfinished-mine"]


def test_a_folder_that_cannot_be_made(command, tmp_path):
    (tmp_path / "file").write_text("mine")
    for folder in ("file", "file/run"):
        outcome = command(*DESIGN, f"hydra.run.dir={folder}")
        assert outcome.status == 2
        assert "writable folder" in outcome.err
    assert (tmp_path / "file").read_text() == "mine"


def test_no_result_replaces_an_input(tmp_path):
    (tmp_path / "a.csv").write_text("measured")
    before = contents(tmp_path)
    with (
        pytest.raises(SettingError, match="replace the input"),
        staged(tmp_path, "simulate", [tmp_path / "a.csv"]) as stage,
    ):
        for name in ("0.txt", "a.csv"):
            (stage / name).write_text("result")
    assert contents(tmp_path) == before


def test_a_design_replaces_its_own_files_and_never_a_recording(command, tmp_path):
    assert [command(*DESIGN, f"seed={seed}", "hydra.run.dir=.").status for seed in (0, 1)] == [0, 0]
    (tmp_path / "mirrored.csv").write_text("measured")
    before = contents(tmp_path)
    assert "mirrored.csv, which is no earlier result" in command(*DESIGN, "hydra.run.dir=.").err
    assert contents(tmp_path) == before


def test_stale_figures_go_and_the_users_own_stay(tmp_path):
    for task, names in (("detect", ["f1.png", "f2.png"]), ("detect", ["f1.png"]), ("simulate", ["run.png"])):
        with staged(tmp_path, task) as stage:
            (stage / "figures").mkdir()
            for name in names:
                (stage / "figures" / name).touch()
        (tmp_path / "figures" / "mine.png").touch()
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == ["f1.png", "mine.png", "run.png"]


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "a.json", {"margins": (1.5, float("inf"), float("nan"))})
    assert json.loads((tmp_path / "a.json").read_text()) == {"format": 1, "margins": [1.5, None, None]}
