"""task=identify."""

import numpy as np

import torchlpv
from scripts.catalogue import chains as rigs


def test_a_cells_log_gives_its_chain(command, tmp_path):
    record = rigs.DEVELOPMENT["cell"].record("steps", 0)[:700]
    rows = np.column_stack([np.arange(len(record)) / record.fs, record.u, record.y])
    np.savetxt(tmp_path / "cell.csv", rows, delimiter=",", header="t,u,y", comments="")
    outcome = command("task=identify", "data.path=cell.csv", "model.na=2")
    assert [element["kind"] for element in outcome.result["elements"]] == ["storage"]
    assert outcome.out.startswith("From u to y, in turn:") and "does not use model.na" in outcome.err
    for name in "report.html", "figures/chain.png", "figures/s1.png", "tables/s1.csv", "tensorboard":
        assert (outcome.folder / name).exists()
    assert torchlpv.load(outcome.folder / "model.safetensors").states == ("x1", "q1")
