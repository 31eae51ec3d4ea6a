"""A user's own kernel, system and excitation, from --config-dir."""

import shlex

import pytest

OWN = """
from dataclasses import dataclass
import numpy as np
from torchlpv.kernels import ScaledKernel

def plant(y, dy, u, k=0.5):
    return -y - k * y**3 - 0.5 * dy + u

def tank(y, u):
    return u - y

class Cauchy(ScaledKernel):
    def profile(self, x, y):
        return 1 / (1 + ((x - y) ** 2).sum(-1))

@dataclass
class Tone:
    rms: float
    band: list

    def draw(self, duration, generator):
        rate = 2j * np.pi * self.band[1]
        return lambda time, order: (2**0.5 * self.rms * rate**order * np.exp(rate * time)).real
"""


@pytest.fixture
def own(module, tmp_path):
    """The flag for a folder that holds the user's module, and a file of one line for each of its parts."""
    name, folder = module(OWN), tmp_path / "my conf"
    parts = (("system", "plant"), ("system", "tank"), ("kernel", "Cauchy"), ("excitation", "Tone"))
    for group, part in parts:
        (folder / group).mkdir(parents=True, exist_ok=True)
        (folder / group / f"my_{part.lower()}.yaml").write_text(f"_target_: {name}.{part}\n")
    (tmp_path / f"{name}.py").rename(folder / f"{name}.py")
    return "--config-dir", "my conf"


def test_own_parts_need_one_line_each_and_the_printed_command_finds_them(command, spy, own):
    parts = ["system=my_plant", "kernel=my_cauchy", "excitation=my_tone", "+system.rms=0.4"]
    outcome = command(*own, "task=learn", *parts, "experiment.samples=300", "model.nb=1", "learn.steps=1")
    assert outcome.status == 0, outcome.err
    call = spy(*shlex.split(outcome.out.splitlines()[-1])[1:])
    assert (type(call["kernel"]).__name__, call["na"]) == ("Cauchy", 1)
    assert call["data"].baseline.u.std() == pytest.approx(0.4, rel=0.05)
    assert spy(*own, "system=my_tank")["na"] == 0


def test_slips_with_own_parts_name_the_remedy(command, own):
    assert "write +system.rms" in command(*own, "system=my_plant", "system.rms=2").err
    assert "Did you mean my_cauchy" in command(*own, "kernel=my_cauhcy").err
