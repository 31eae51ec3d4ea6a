import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from jaxtyping import install_import_hook

# The matrices are small, and the tests run in several processes.
for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# The shapes in a module's annotations are checked at every call.
ROOT = Path(__file__).parents[1]
SHAPED = [path for path in (ROOT / "torchlpv").rglob("*.py") if b"from jaxtyping" in path.read_bytes()]
# These two refuse a wrong type in their own words, which a checker would forestall.
SHAPED.remove(ROOT / "torchlpv/estimators/selectors.py")
SHAPED.remove(ROOT / "torchlpv/estimators/learning/losses.py")
install_import_hook(
    [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in SHAPED],
    "beartype.beartype(conf=beartype.BeartypeConf(is_pep484_tower=True))",
)


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str
    folder: Path

    @property
    def result(self):
        assert self.status == 0, self.err
        return json.loads((self.folder / "result.json").read_text(encoding="utf-8"))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the command in this process, from tmp_path. Each run gets its own folder unless it names one."""
    from torchlpv.app.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HYDRA_FULL_ERROR", raising=False)
    monkeypatch.setattr(sys, "path", list(sys.path))
    folders = []

    def run(*words):
        words = [str(word) for word in words]
        key = "hydra.sweep.dir=" if {"-m", "--multirun"} & set(words) else "hydra.run.dir="
        if not any(word.startswith(key) for word in words):
            words.append(f"{key}run-{len(folders)}")
        folders.append(tmp_path / next(word for word in words if word.startswith(key)).removeprefix(key))
        capsys.readouterr()
        status = main(words)
        return Outcome(status, *capsys.readouterr(), folders[-1])

    return run
