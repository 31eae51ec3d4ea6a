"""Repeat a simulated experiment and its detection, and count the exact structures."""

import inspect
import json
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from hydra.core.hydra_config import HydraConfig

from torchlpv.app.building import locate, plain
from torchlpv.app.detector import build_detector, learned_settings
from torchlpv.app.job import Job, write_json
from torchlpv.app.simulated import build_setup
from torchlpv.errors import SettingError
from torchlpv.simulation import System, simulate
from torchlpv.studies import Study, monte_carlo
from torchlpv.studies.montecarlo import seeds_of
from torchlpv.studies.storage import stored_runs, study_folder

# Keys that say which runs to make and where, and not what a run is.
_LOGISTICS = ("runs", "seed", "workers", "shard", "shards", "study")


def run(job: Job) -> None:
    config = job.config
    if config.data.kind != "simulated" or config.data.count != 1:
        raise SettingError("A study simulates one fresh record or pair a run. Leave the data settings out.")
    system, experiment, noise = build_setup(config)
    detector = build_detector(job)
    folder = job.path(config.study.dir) if config.study.dir else (job.sweep or job.folder) / "runs"
    label, sharded = _label(job, system), config.shard is not None
    # That launcher already fills the cores.
    launcher = HydraConfig.get().runtime.choices["hydra/launcher"]
    workers = config.workers or (1 if job.sweep and launcher == "joblib" else None)
    with job.progress(log=False) as progress:
        study = monte_carlo(
            partial(simulate, system, experiment, noise),
            detector.on_simulation,
            runs=config.runs,
            seed=config.seed,
            workers=workers,
            folder=folder,
            label=label,
            shard=config.shard or 0,
            shards=config.shards if sharded else 1,
            progress=progress,
        )
    job.say(study)
    with job.publish() as stage:
        write_json(stage / "result.json", study.to_dict())
        with job.open_log(stage) as log:
            log.add_scalars(_metrics(study))
    job.say(f"\n{job.log_hint()}\nWrote {job.shown('result.json')}")
    if not sharded:
        return
    store = study_folder(folder, label)
    merged = Study(stored_runs(store, seeds_of(config.runs, config.seed)))
    if merged.runs < config.runs:
        job.say(f"That is shard {config.shard}. The study has {merged.runs} of its {config.runs} runs.")
        return
    path = store / f"result-seed-{config.seed}-runs-{config.runs}.json"
    write_json(path, merged.to_dict())
    job.say(f"All shards are finished: {merged.exact} of {merged.runs} runs are exact. Wrote {path}")


def _metrics(study: Study) -> dict[str, float]:
    """By TensorBoard tag: shares of the runs, and the mean peaks. A shard may have no run."""
    counts = {"exact": study.exact, "confidently_wrong": study.confidently_wrong, "failed": study.failed}
    shares = {tag: count / study.runs for tag, count in counts.items() if study.runs}
    return shares | {f"peak/{name}": spread.mean for name, spread in study.peaks.items()}


def _label(job: Job, system: System) -> str:
    """Everything that a run's outcome depends on, but its seed."""
    settings = {key: value for key, value in plain(job.config).items() if key not in _LOGISTICS}
    settings["model"].pop("formula", None)
    learned = learned_settings(job)
    settings["settings"] = learned if "kernel" in learned else learned["settings"]
    with suppress(OSError, TypeError):
        given = system.function if isinstance(system.function, Sequence) else [system.function]
        functions = [getattr(function, "func", function) for function in given]
        sources = (inspect.getsource(inspect.getmodule(function) or function) for function in functions)
        settings["source"] = "".join(dict.fromkeys(sources))
    for key in ("kernel", "excitation", "perturbation"):
        target = (settings.get(key) or {}).get("_target_", "torchlpv.")
        if not target.startswith("torchlpv."):
            with suppress(OSError, TypeError):
                own = locate(target, key)
                settings[f"source of {key}"] = inspect.getsource(inspect.getmodule(own) or own)
    return json.dumps(settings, sort_keys=True)
