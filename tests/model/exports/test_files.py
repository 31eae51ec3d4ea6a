"""The exported files: the user's names, what a failure leaves, and what is missing on a machine."""

import subprocess
import sys
import zipfile

import numpy as np
import pytest

from tests.model import known
from tests.model.exports.runners import STRICT, require_compiler
from torchlpv import Label, MissingExtraError, SettingError, TorchLPVError, TorchLPVWarning

fmpy = pytest.importorskip("fmpy")
from fmpy.validation import validate_fmu  # noqa: E402

ODD = {"y": Label('*/ #error "<&>" /* ??/', "m\\"), "u": Label("Kraft\nä\x00\uffff", "<N>")}


@pytest.mark.parametrize("stem", ["my plant-2", "2", "int", "größe", "模型", "math"])
def test_names_stay_text_in_c(stem, tmp_path):
    require_compiler()
    source, header = known.duffing(labels=ODD).export(tmp_path / f"{stem}.c")
    done = subprocess.run(["cc", *STRICT, "-O2", "-c", source], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert '#error "<&>"' in header.read_text(encoding="utf-8")


def test_an_fmu_has_the_users_names_and_units(tmp_path):
    (path,) = known.duffing(labels=ODD).export(tmp_path / "2 <odd>.fmu")
    assert validate_fmu(str(path)) == []
    force, position, *_ = fmpy.read_model_description(path).modelVariables
    assert (force.name, force.unit, force.causality) == ("Kraft ä", "<N>", "input")
    assert (position.name, position.unit) == (ODD["y"].name, "m\\")


def test_signals_of_one_name_stay_apart(tmp_path):
    (path,) = known.duffing(labels={"y": Label("level"), "u": Label("level")}).export(tmp_path / "plant.fmu")
    assert validate_fmu(str(path)) == []


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_fmpy_runs_a_smooth_late_input_from_rest(kind, tmp_path):
    require_compiler()
    model, fs = known.duffing(delays=(0.37,)), 2000.0
    time = np.arange(10_001) / fs
    u = 1.0 + 0.5 * (1 - np.cos(2 * time)) ** 2
    table = np.array(list(zip(time, u, strict=True)), [("time", float), ("u", float)])
    model.export(tmp_path / "plant.fmu")
    interval = 1 / fs if kind == "CoSimulation" else 0.02
    options = {"fmi_type": kind, "input": table, "output_interval": interval, "relative_tolerance": 1e-7}
    found = fmpy.simulate_fmu(str(tmp_path / "plant.fmu"), stop_time=5.0, **options)
    truth = np.interp(found["time"], time, model.simulate(u, fs))
    assert np.abs(found["y"] - truth).max() < 2e-3 * truth.std()


def test_without_a_compiler_the_fmu_holds_sources_and_says_how_to_build(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(TorchLPVWarning, match="no C compiler.*fmpy compile"):
        patch.setenv("PATH", str(tmp_path))
        patch.delenv("CC", raising=False)
        (path,) = known.duffing().export(tmp_path / "plant.fmu")
    assert fmpy.supported_platforms(str(path)) == ["c-code"] and validate_fmu(str(path)) == []
    assert "Copyright" in zipfile.ZipFile(path).read("sources/fmi2Functions.h").decode("latin-1")


def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch):
    for name in ("torchlpv.expressions.casadi_graph", "torchlpv.model.export.casadi_function"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    for name in ("fmpy", "casadi"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(MissingExtraError, match="pip install fmpy"):
        known.duffing().export(tmp_path / "plant.fmu")
    with pytest.raises(MissingExtraError, match="pip install casadi"):
        known.duffing().to_casadi()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name, words", [("plant.m", r"\.c or \.fmu"), ('a"b.c', "without quotes")])
def test_a_name_that_will_not_do_is_refused(name, words, tmp_path):
    with pytest.raises(SettingError, match=words):
        known.duffing().export(tmp_path / name)


@pytest.mark.parametrize("blocked", ["plant.c", "plant.h"])
def test_a_source_is_never_left_without_its_header(blocked, tmp_path):
    (tmp_path / blocked).mkdir()
    with pytest.raises(TorchLPVError, match="Cannot write"):
        known.duffing().export(tmp_path / "plant.c")
    assert [path.name for path in tmp_path.iterdir()] == [blocked]
