"""Studies and sweeps from the command line, with the real detector and the real launchers."""

import json

import pytest

from tests.platforms import posix_only

STUDY = "task=montecarlo runs=2 seed=1 system=tank experiment.samples=600".split()
SHARDS = ["--multirun", *STUDY, "shards=2", "shard=0,1"]


@posix_only
def test_workers_shards_and_launchers_give_one_result(command, process, tmp_path):
    alone = command(*STUDY, "workers=1")
    expected = alone.result
    assert (expected["runs"], expected["exact"], expected["failed"]) == (2, 2, 0)
    assert expected["peaks"]["du"] == {"mean": 0, "std": 0}
    assert expected["peaks"]["u"]["mean"] == pytest.approx(0.1, rel=0.05)
    assert "2 of 2 runs" in alone.out
    assert command(*STUDY, "workers=2").result == expected

    launchers = {"joblib": ["hydra.launcher.n_jobs=2"], "submitit_local": ["hydra.launcher.timeout_min=20"]}
    for launcher, settings in launchers.items():
        child = process(*SHARDS, f"hydra/launcher={launcher}", *settings, f"hydra.sweep.dir={launcher} é")
        _, err = child.communicate()
        assert child.returncode == 0, err
        sweep = tmp_path / f"{launcher} é"
        assert json.loads((sweep / "1" / "result.json").read_text())["trials"] == expected["trials"][1:]
        (merged,) = sweep.glob("runs/*/result*.json")
        assert json.loads(merged.read_text()) == expected
        again = command(*STUDY, f"study.dir={sweep / 'runs'}")
        assert "0 runs to make, 2 already made" in again.err
        assert again.result == expected


def test_failed_runs_are_counted_and_an_edited_function_is_run_afresh(command, module, tmp_path):
    name = module("def plant(y, u):\n    return y * y + 1 + u\n")
    words = [
        *STUDY[:2],
        "workers=1",
        f"system._target_={name}.plant",
        "system.order=1",
        "system.blocks=[[y]]",
    ]
    outcome = command(*words, "study.dir=kept")
    assert (outcome.result["exact"], outcome.result["failed"]) == (0, 2)
    assert "SolverError" in outcome.out
    assert "2 already made" in command(*words, "study.dir=kept").err
    (tmp_path / f"{name}.py").write_text("def plant(y, u):\n    return y * y + 2.0 + u\n")
    assert "already made" not in command(*words, "study.dir=kept").err
