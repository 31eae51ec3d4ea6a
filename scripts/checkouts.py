"""Running these scripts' functions with the torchlpv of any checkout.

This module must not import torchlpv, because a worker imports it before its checkout is chosen.
"""

import argparse
import hashlib
import importlib.util
import subprocess
import sys
from pathlib import Path

from joblib.externals.loky import ProcessPoolExecutor

HERE = Path(__file__).resolve().parents[1]
ONE_THREAD = dict.fromkeys((f"{name}_NUM_THREADS" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")), "1")


def checkout(text: str) -> Path:
    """The type of a command's argument that names a checkout."""
    if not Path(text, "torchlpv", "__init__.py").is_file():
        raise argparse.ArgumentTypeError(f"{text} is no checkout of torchlpv. Give a clone's top folder.")
    return Path(text).resolve()


def workers_in(folder: Path, count: int = 1) -> ProcessPoolExecutor:
    """Fresh processes of one thread each, in which `import torchlpv` gives the package in `folder`."""
    # Python's own workers would first import the main module, and with it this checkout's torchlpv.
    return ProcessPoolExecutor(count, initializer=_import_from, initargs=(folder,), env=ONE_THREAD)


def _import_from(folder: Path) -> None:
    # The checkout is kept off sys.path, where its own scripts would hide these.
    if "torchlpv" in sys.modules:
        raise RuntimeError(f"torchlpv was imported before the worker could take it from {folder}.")
    spec = importlib.util.spec_from_file_location("torchlpv", folder / "torchlpv" / "__init__.py")
    sys.modules["torchlpv"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["torchlpv"])


def revision(folder: Path) -> str:
    """The checkout's commit, as git names it."""
    command = ["git", "-C", folder, "describe", "--always", "--dirty"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "an unknown revision"


def source_digest(folder: Path) -> str:
    """A checksum of the package's source, which changes with any edit, committed or not."""
    digest = hashlib.sha256()
    for path in sorted((folder / "torchlpv").rglob("*.py")):
        digest.update(path.relative_to(folder).as_posix().encode())
        digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:12]
