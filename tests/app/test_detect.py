"""The main job, from the command line to its files."""

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchlpv
from torchlpv.simulation import example


def test_the_default_run(command):
    outcome = command()
    result = outcome.result
    assert "d2y = f1(y, dy) + f2(u) + 0." in outcome.out
    assert "Simulating" in outcome.err
    assert result["format"] == 1 and result["exact"]
    assert result["structure"] == {
        "blocks": [["y", "dy"], ["u"]],
        "linear": {"d2u": pytest.approx(0.2, abs=0.05)},
        "dropped": ["du", "d3u"],
    }
    assert torchlpv.load(outcome.folder / "model.safetensors").structure.to_dict() == result["structure"]
    assert "f1" in (outcome.folder / "report.html").read_text(encoding="utf-8")
    assert len(list(outcome.folder.glob("figures/*.png"))) >= 3
    assert "van_der_pol" in (outcome.folder / ".hydra" / "config.yaml").read_text()
    log = EventAccumulator(str(outcome.folder / "tensorboard")).Reload().Tags()
    assert log["scalars"] and log["images"]
    assert not list(outcome.folder.glob(".unfinished*"))


def test_a_record_in_a_file_is_detected_and_left_alone(command, tmp_path):
    record, path = example("duffing", "record", samples=2048), tmp_path / "essai n°1 (a, b).csv"
    table = np.column_stack([np.arange(len(record)) / record.fs, record.u, record.y])
    np.savetxt(path, table, delimiter=",", header="t,force,x", comments="")
    before = path.read_bytes()
    result = command("data=record", f"data.path={path.name}", "data.input=force", "data.output=x").result
    assert result["structure"]["blocks"] == [["y"]]
    assert "truth" not in result
    assert path.read_bytes() == before
