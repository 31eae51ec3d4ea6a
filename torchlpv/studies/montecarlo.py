"""Repeating a simulated experiment and its detection, on many cores or machines."""

import hashlib
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from joblib import Parallel, cpu_count, delayed

import torchlpv
from torchlpv.errors import SettingError, TorchLPVError
from torchlpv.interrupts import on_interrupt
from torchlpv.progress import Event, Progress, silent
from torchlpv.simulation import Simulation
from torchlpv.simulation.checks import whole
from torchlpv.studies.summary import Study
from torchlpv.studies.trial import Detector, Measure, Simulator, Trial, load_trial, run_trial

if TYPE_CHECKING:
    from torchlpv.detection.result import Result

# Run i of a study has the seed MAX_RUNS · seed + i, so that studies share no data and any run can be redone.
MAX_RUNS = 1_000_000


def detect_with_defaults(simulation: Simulation) -> "Result":
    """`detect` on the measured data, with the system's candidate derivatives."""
    return torchlpv.detect(simulation.data, na=simulation.system.na, nb=simulation.system.nb)


def monte_carlo(
    simulator: Simulator,
    detector: Detector = detect_with_defaults,
    *,
    runs: int = 50,
    seed: int = 0,
    measure: Measure | None = None,
    workers: int | None = None,
    folder: str | PathLike[str] | None = None,
    label: str = "",
    shard: int = 0,
    shards: int = 1,
    progress: Progress = silent,
) -> Study:
    """Run `detector(simulator(seed))` on `runs` seeds, with `workers` processes (default: one for each core).

    `measure(simulation, result)` adds figures of your own to each run. With a `folder`, finished runs are
    kept there and not made again; `label` must then describe the simulator and the detector, for runs are
    shared by equal labels. Shard `shard` of `shards` makes every `shards`-th run. To merge the shards,
    call this without them.
    """
    seeds = _seeds(runs, seed)
    if whole(shard, "shard", 0) >= whole(shards, "shards", 1):
        raise SettingError(f"shard is {shard} and shards is {shards}. Shards count from 0 to shards − 1.")
    seeds = seeds[shard::shards]
    workers = cpu_count() if workers is None else whole(workers, "workers", 1)
    store = None if folder is None else _open(folder, label)
    done = {trial.seed: trial for trial in _stored(store, seeds)}
    waiting = [seed for seed in seeds if seed not in done]
    progress(Event(f"{len(waiting)} runs to make" + (f", {len(done)} already made" if done else "")))
    for trial in _run(simulator, detector, measure, waiting, workers):
        done[trial.seed] = trial
        if store:
            trial.save(_file(store, trial.seed))
        exact = sum(trial.exact for trial in done.values())
        progress(Event(f"{len(done)} of {len(seeds)} runs, {exact} exact", len(done), {"study/exact": exact}))
    study = Study(tuple(done[seed] for seed in seeds))
    # Such errors are the study's fault and not the data's, and may be mended outside its settings.
    kinds = {trial.error_type for trial in study.trials}
    if kinds and kinds <= {"SettingError", "MissingExtraError"}:
        if store:
            for trial in study.trials:
                _file(store, trial.seed).unlink(missing_ok=True)
        raise SettingError(str(study.trials[0].error))
    return study


def load_study(folder: str | PathLike[str], label: str, *, runs: int = 50, seed: int = 0) -> Study:
    """Those of a study's runs that are finished."""
    return Study(tuple(_stored(study_folder(folder, label), _seeds(runs, seed))))


def study_folder(folder: str | PathLike[str], label: str) -> Path:
    """Where the runs with that label are kept. Another version of torchlpv has its own."""
    text = f"{torchlpv.__version__}\n{label}".encode(errors="replace")
    return Path(folder) / hashlib.sha256(text).hexdigest()[:12]


def _seeds(runs: int, seed: int) -> range:
    if whole(runs, "runs", 1) > MAX_RUNS:
        raise SettingError(f"runs is {runs:,}, and the limit is {MAX_RUNS:,}. Use several seeds.")
    first = MAX_RUNS * whole(seed, "The seed", 0)
    return range(first, first + runs)


def _open(folder: str | PathLike[str], label: str) -> Path:
    if not label:
        raise SettingError("A study with a folder needs a label, to tell its runs from others. Give one.")
    store = study_folder(folder, label)
    try:
        store.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TorchLPVError(f"Cannot write to {folder}: {error.strerror}. Choose another folder.") from error
    return store


def _file(store: Path, seed: int) -> Path:
    return store / f"seed-{seed}.json"


def _stored(store: Path | None, seeds: Sequence[int]) -> Iterator[Trial]:
    for seed in seeds:
        trial = load_trial(_file(store, seed)) if store else None
        if trial and trial.seed == seed:
            yield trial


def _run(
    simulator: Simulator, detector: Detector, measure: Measure | None, seeds: Sequence[int], workers: int
) -> Iterator[Trial]:
    if not seeds:
        return
    pool = Parallel(
        min(workers, len(seeds)), "loky", return_as="generator_unordered", batch_size=1, max_nbytes=None
    )
    try:
        # Workers inherit this, so that Ctrl-C reaches only this process, which then ends them.
        with on_interrupt(signal.SIG_IGN):
            trials = pool(delayed(run_trial)(simulator, detector, measure, seed) for seed in seeds)
        yield from trials
    except BrokenProcessPool as error:
        raise TorchLPVError(
            "A worker process died, perhaps for lack of memory. Use fewer workers. "
            "If the study has a folder, it will go on from the finished runs."
        ) from error
