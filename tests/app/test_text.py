"""A user's names and paths stay text, whatever Hydra, OmegaConf or a terminal would make of them."""

import shlex

import numpy as np
import pytest
from omegaconf import OmegaConf
from rich.cells import cell_len

from tests.platforms import require_possible

NAMES = [
    "???",
    "1e3",
    "${oc.env:HOME}",
    "${",
    r"a\${b}",
    "[red]",
    "[red]x[/red]",
    "入力電圧",
    "true",
    "a\\",
    "$x^$",
]


def save(path, *names):
    t = np.arange(200) / 50
    path.parent.mkdir(exist_ok=True)
    columns = np.c_[t, np.sin(t), np.cos(3 * t), t**2 % 1]
    np.savetxt(path, columns, delimiter=",", header=",".join(["t", *names]), comments="", encoding="utf-8")


@pytest.mark.parametrize("name", NAMES)
def test_a_channels_name_reaches_the_reader(name, spy, tmp_path):
    save(tmp_path / "run.csv", "red", name, "y")
    record = spy("data.path=run.csv", f"data.input={name}")["data"]
    assert record.labels["u"].name == name and record.u[0] == 1


@pytest.mark.parametrize("name", NAMES[:3] + NAMES[4:8])
def test_names_and_paths_survive_the_printed_command_and_the_saved_config(name, command, tmp_path):
    require_possible(name)
    path = tmp_path / name.replace("/", "") / f"{name.replace('/', '')}.csv"
    save(path, "u", name, "z")
    run = command("task=inspect", f"data.path={path}", f"data.output={name}")
    assert run.status == 0 and f"  {name}  " in run.out and path.name in run.out, run.err
    again = command(*shlex.split(run.result["command"])[1:], "task=inspect")
    for folder in (run.folder, again.folder):
        data = OmegaConf.load(folder / ".hydra" / "config.yaml").data
        assert (data.path, data.output) == (str(path), name)
    header, *rows = run.out.splitlines()[2:7]
    assert {cell_len(row[: row.index("200")]) for row in rows} == {header.index("samples")}


def test_a_pattern_with_such_text_and_a_list_of_one(spy, tmp_path, monkeypatch):
    require_possible(":")
    save(tmp_path / "${oc.env:HOME}[red]" / "run1.csv", "u", "U", "y")
    assert spy("data.path=${oc.env:HOME}[red]/run*.csv", "data.input=[U]")["data"].labels["u"].name == "U"
    monkeypatch.setenv("RUN", "run1.csv")
    save(tmp_path / "run1.csv", "a", "u", "y")
    assert spy("data.path=${oc.env:RUN}")["data"].name == "run1.csv"


def test_the_command_runs_in_a_folder_with_such_a_name(command, tmp_path, monkeypatch):
    require_possible(":")
    save(tmp_path / "${oc.env:HOME} [red]" / "run.csv", "u", "y", "z")
    monkeypatch.chdir(tmp_path / "${oc.env:HOME} [red]")
    run = command("task=inspect", "data.path=run.csv", "hydra.run.dir=out")
    assert run.status == 0, run.err
    assert (tmp_path / "${oc.env:HOME} [red]" / "out" / "result.json").exists()
