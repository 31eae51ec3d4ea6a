"""Where a study's finished runs are kept: a folder for each label and release, and a file for each seed."""

import hashlib
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from torchlpv.errors import DataError, TorchLPVWarning
from torchlpv.studies.release import RELEASE
from torchlpv.studies.summary import Study
from torchlpv.studies.trial import Trial, load_trial

RUN_FILES = "seed-*.json"
# Fixed, so that every release finds the folders of the first, whose names are the label's digest alone.
LABEL_PREFIX = "0.1.0\n"


def read_study(folder: str | PathLike[str]) -> Study:
    """Every run in the folder that holds their `seed-….json` files, whichever release wrote them."""
    folder = Path(folder)
    trials = []
    for path in sorted(folder.glob(RUN_FILES)):
        trial = load_trial(path)
        if trial and path == run_file(folder, trial.seed):
            trials.append(trial)
        else:
            warnings.warn(f"{path} is damaged or renamed, and is left out.", TorchLPVWarning, stacklevel=2)
    if not trials:
        inside = sorted({str(path.parent) for path in folder.glob(f"**/{RUN_FILES}")} - {str(folder)})
        remedy = " or ".join(inside) or "the folder that holds a study's seed-….json files"
        raise DataError(f"{folder} {'holds no runs' if folder.is_dir() else 'is no folder'}. Give {remedy}.")
    _require_one_release(folder, {trial.release for trial in trials})
    return Study(tuple(sorted(trials, key=lambda trial: trial.seed)))


def study_folder(folder: str | PathLike[str], label: str) -> Path:
    """Where this release keeps the runs with that label."""
    return Path(folder) / f"{_digest(label)}-{RELEASE}"


def other_releases(folder: str | PathLike[str], label: str) -> list[Path]:
    """The folders in which other releases keep runs with that label, the last written first."""
    written: dict[Path, float] = {}
    for path in Path(folder).glob(f"{_digest(label)}*/{RUN_FILES}"):
        if path.parent != study_folder(folder, label):
            written[path.parent] = max(path.stat().st_mtime, written.get(path.parent, 0.0))
    return sorted(written, key=lambda store: (written[store], store), reverse=True)


def run_file(store: Path, seed: int) -> Path:
    return store / f"seed-{seed}.json"


def stored_runs(store: Path, seeds: Iterable[int]) -> tuple[Trial, ...]:
    """Those of the seeds' runs that are finished in one release's folder."""
    found = ((seed, load_trial(run_file(store, seed))) for seed in seeds)
    trials = tuple(trial for seed, trial in found if trial and trial.seed == seed)
    # The folder's name says whose it is, which shows up runs that were copied into it.
    owner = store.name.partition("-")[2] or None
    _require_one_release(store, {owner, *(trial.release for trial in trials)})
    return trials


def _require_one_release(store: Path, releases: set[str | None]) -> None:
    if len(releases) > 1:
        raise DataError(
            f"{store} mixes the runs of different releases of torchlpv, which may detect differently. "
            'Each file names its "release", or none if it is the first. Keep each release in its own folder.'
        )


def _digest(label: str) -> str:
    return hashlib.sha256((LABEL_PREFIX + label).encode(errors="replace")).hexdigest()[:12]
