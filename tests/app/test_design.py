import shlex

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.interpolate import CubicSpline

from torchlpv.data import read_signals

DESIGN = "task=design design.fs=20 design.duration=60 design.band=0.5 design.amplitude=1.2".split()
ROLES = ("baseline", "perturbed", "mirrored")


def test_the_printed_command_finds_the_structure_of_a_plant_that_plays_the_files(command, tmp_path):
    designed = command(*DESIGN)
    generator = np.random.default_rng(0)
    for role in ROLES:
        time, u = np.loadtxt(designed.folder / f"{role}.csv", delimiter=",", skiprows=1).T
        assert len(u) == 1200 and 1.1 < np.abs(u).max() <= 1.2
        drive = CubicSpline(time, u)

        def slope(x, t, drive=drive):
            return [x[1], drive(t) - x[0] - 0.5 * x[0] ** 3 - 0.5 * x[1]]

        y = odeint(slope, [0, 0], time, rtol=1e-9, atol=1e-9)[:, 0] + 1e-3 * generator.normal(size=1200)
        table = np.column_stack([time, u, y])
        np.savetxt(tmp_path / f"{role}_recording.csv", table, delimiter=",", header="t,u,y", comments="")
    program, *words = shlex.split(designed.out.splitlines()[-1])
    assert program == "torchlpv"
    structure = command(*words).result["structure"]
    assert structure["blocks"] == [["y"]]
    assert structure["linear"] == pytest.approx({"dy": -0.5, "u": 1.0}, rel=0.05)


def test_several_inputs_and_bare_values(command):
    plain, bare = (command(*DESIGN, "design.inputs=2", f"design.bare={x}") for x in ("false", "true"))
    signals = read_signals(plain.folder / "mirrored.csv", ["u1", "u2"])
    assert signals.fs == pytest.approx(20)
    assert np.array_equal(np.loadtxt(bare.folder / "mirrored.csv", delimiter=",").T, signals.values)
    assert "'data.input=[u1,u2]'" in plain.result["command"]
