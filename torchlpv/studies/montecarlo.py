"""Repeating a simulated experiment and its detection, on many cores or machines."""

import os
import signal
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from joblib import Parallel, cpu_count, delayed

import torchlpv
from torchlpv.errors import SettingError, TorchLPVError, TorchLPVWarning
from torchlpv.interrupts import on_interrupt
from torchlpv.progress import Event, Progress, silent
from torchlpv.simulation import Simulation
from torchlpv.simulation.checks import whole
from torchlpv.studies.release import RELEASE
from torchlpv.studies.storage import other_releases, run_file, stored_runs, study_folder
from torchlpv.studies.summary import Study
from torchlpv.studies.trial import Detector, Measure, Simulator, Trial, run_trial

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
    shared by equal labels, within one release of torchlpv. Shard `shard` of `shards` makes every `shards`-th
    run. To merge the shards, call this without them.
    """
    seeds = seeds_of(runs, seed)
    if whole(shard, "shard", 0) >= whole(shards, "shards", 1):
        raise SettingError(f"shard is {shard} and shards is {shards}. Shards count from 0 to shards − 1.")
    seeds = seeds[shard::shards]
    workers = cpu_count() if workers is None else whole(workers, "workers", 1)
    store = None if folder is None else _open(folder, label)
    done = {trial.seed: trial for trial in stored_runs(store, seeds)} if store else {}
    waiting = [seed for seed in seeds if seed not in done]
    progress(Event(f"{len(waiting)} runs to make" + (f", {len(done)} already made" if done else "")))
    if store and waiting and (others := other_releases(store.parent, label)):
        progress(Event(f"The runs in {others[0]} are another release's, so they are kept and not used"))
    for trial in _run(simulator, detector, measure, waiting, workers):
        done[trial.seed] = trial
        if store:
            _keep(trial, store)
        exact = sum(trial.exact for trial in done.values())
        progress(Event(f"{len(done)} of {len(seeds)} runs, {exact} exact", len(done), {"study/exact": exact}))
    study = Study(tuple(done[seed] for seed in seeds))
    # Such errors are the study's fault and not the data's, and may be mended outside its settings.
    kinds = {trial.error_type for trial in study.trials}
    if kinds and kinds <= {"SettingError", "MissingExtraError"}:
        if store:
            for trial in study.trials:
                run_file(store, trial.seed).unlink(missing_ok=True)
        raise SettingError(str(study.trials[0].error))
    return study


def load_study(folder: str | PathLike[str], label: str, *, runs: int = 50, seed: int = 0) -> Study:
    """Those of a study's runs that are finished, all from one release of torchlpv.

    That is this release if it has made any, and else the one that wrote last. A warning names the folder
    of each other release that has such runs, whether they are returned or passed over.
    """
    seeds = seeds_of(runs, seed)
    trials = stored_runs(study_folder(folder, label), seeds)
    for store in other_releases(folder, label):
        if found := stored_runs(store, seeds):
            fate = "are left out. read_study reads that folder" if trials else "are the ones returned"
            message = f"Another release of torchlpv made the runs in {store}, which {fate}."
            warnings.warn(message, TorchLPVWarning, stacklevel=2)
            trials = trials or found
    return Study(trials)


def seeds_of(runs: int, seed: int) -> range:
    """The seeds of the runs of the study with that seed."""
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


def _keep(trial: Trial, store: Path) -> None:
    # A worker loads torchlpv afresh, perhaps after an upgrade.
    if trial.release != RELEASE:
        raise TorchLPVError(
            "torchlpv has changed since this process loaded it. Restart Python and the study."
        )
    trial.save(run_file(store, trial.seed))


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
            work = delayed(_run_in_worker)
            trials = pool(work(os.getpid(), simulator, detector, measure, seed) for seed in seeds)
        yield from trials
    except BrokenProcessPool as error:
        raise TorchLPVError(
            "A worker process died, perhaps for lack of memory. Use fewer workers. "
            "If the study has a folder, it will go on from the finished runs."
        ) from error


def _run_in_worker(
    main_process: int, simulator: Simulator, detector: Detector, measure: Measure | None, seed: int
) -> Trial:
    """One run. A worker on Windows does not inherit that Ctrl-C is ignored, so each says so itself."""
    if os.getpid() != main_process:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    return run_trial(simulator, detector, measure, seed)
