import os
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

import torchlpv


@pytest.fixture
def module(tmp_path):
    """Write a module where the command runs, and return its name."""

    def write(source):
        name = f"user_{uuid.uuid4().hex}"
        (tmp_path / f"{name}.py").write_text(source)
        return name

    return write


@pytest.fixture
def spy(command, module):
    """Run a detection up to the estimator, and return what that is called with."""
    name = module(
        "from torchlpv.errors import TorchLPVError\n"
        "calls = []\n"
        "def estimator(data, na, nb, min_effect, hold, delay, repairs, solver, progress,\n"
        "              kernel=None, device=None, known=None, absent=None, linear=None, scheduling=None,\n"
        "              **more):\n"
        "    calls.append({**locals(), **more})\n"
        "    raise TorchLPVError('The spy has seen enough.')\n"
    )

    def run(*words):
        outcome = command(*words, f"estimator._target_={name}.estimator")
        assert "seen enough" in outcome.err, outcome.err
        return sys.modules[name].calls[-1]

    return run


@pytest.fixture
def process(tmp_path):
    """Start the command, or other arguments to Python, in a process of its own."""
    started = []

    def start(*words, python=("-m", "torchlpv"), **options):
        environment = {**os.environ, "PYTHONPATH": str(Path(torchlpv.__file__).parents[1])}
        environment["PYTHONIOENCODING"] = "utf-8"
        environment.pop("HYDRA_FULL_ERROR", None)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        words = [sys.executable, *python, *words]
        started.append(subprocess.Popen(words, cwd=tmp_path, env=environment, **pipes | options))
        return started[-1]

    yield start
    for child in started:
        child.kill()
        child.communicate()
