"""What a --multirun leaves besides its jobs' own results: one table of them all.

A launcher may run the jobs in other processes or on other machines, and Hydra hands back nothing once a job
has failed. So each job writes its row into the sweep's folder, and the command collects those at the end.
"""

import json
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from torchlpv.app import terminal
from torchlpv.app.arguments import given_values, swept_keys
from torchlpv.app.folder import shown, staged, write_json
from torchlpv.app.job import Job
from torchlpv.app.shell import tensorboard_hint
from torchlpv.errors import TorchLPVError

ROWS = Path(".hydra", "jobs")
# The table's figures, and where each stands in the result.json of any task that has it.
FIGURES = {
    "equation": "equation",
    "exact": "exact",
    "runs": "runs",
    "failed": "failed",
    "confidently_wrong": "confidently_wrong",
    "certain": "certain",
    "error": "validation.error",
    "linear_error": "validation.linear_error",
    "loss": "best.loss",
    "coefficient_error": "errors.best",
    "formula": "formula.text",
}
UNFINISHED = "It did not finish."
# These raise an error of their own when a job's process dies or runs out of time.
LAUNCHERS = ("joblib", "submitit")


@dataclass(frozen=True)
class Sweep:
    folder: Path
    keys: list[str]  # those that are swept


_started: list[Sweep] = []


class SweepWatcher(Callback):
    """Tells `summarised` that a sweep starts, and where. `config.yaml` names it."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir).absolute()
        ready = config.hydra.sweeper.get("params") or {}
        typed = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
        assert isinstance(typed, list)
        shutil.rmtree(folder / ROWS, ignore_errors=True)  # an earlier sweep's
        _started.append(Sweep(folder, swept_keys([*(f"{key}={x}" for key, x in ready.items()), *typed])))


@contextmanager
def recorded(job: Job) -> Iterator[None]:
    """Keep the row of a sweep's job up to date, however the block ends."""
    if job.sweep is None:
        yield
        return
    path, began = job.sweep / ROWS / f"{job.number}.json", time.monotonic()
    folder = shown(job.folder, job.sweep).as_posix()
    row = {"number": job.number, "folder": folder, "settings": given_values(job.overrides)}
    path.parent.mkdir(parents=True, exist_ok=True)
    write_json(path, row | {"failure": UNFINISHED})
    try:
        yield
    except Exception as error:
        failure = str(error) if isinstance(error, TorchLPVError) else f"{type(error).__name__}: {error}"
        with suppress(TorchLPVError):
            write_json(path, row | {"failure": failure, "seconds": time.monotonic() - began})
        raise
    write_json(path, row | _outcome(job.folder) | {"seconds": time.monotonic() - began})


def _outcome(folder: Path) -> dict[str, Any]:
    """What the table and the page show of a finished job."""
    if not (folder / "result.json").exists():
        return {}
    result = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    found = {name: _lookup(result, place) for name, place in FIGURES.items()}
    if isinstance(result.get("runs"), list):
        found["error"] = _largest_error(result["runs"])
    return {
        "figures": {name: x for name, x in found.items() if isinstance(x, str | int | float)},
        "peaks": result.get("peaks", {}),
        "losses": result.get("losses", []),
        "has_report": (folder / "report.html").exists(),
    }


def _largest_error(runs: list[dict[str, Any]]) -> float | None:
    """The relative error of the worst output in task=simulate's free runs, if every one has an error."""
    errors: list[Any] = []
    for run in runs:
        error = run.get("relative_error")
        errors += list(error.values()) if isinstance(error, dict) else [error]
    return None if None in errors else max(errors, default=None)


def _lookup(content: Any, place: str) -> Any:
    for key in place.split("."):
        content = content.get(key) if isinstance(content, dict) else None
    return content


@contextmanager
def summarised() -> Iterator[None]:
    """If the block runs a sweep, print and write its table, also after a failure or an interruption."""
    _started.clear()
    try:
        yield
    except Exception as error:
        if not _started or type(error).__module__.split(".")[0] not in LAUNCHERS:
            raise
        cause = str(error).strip().partition("\n")[0].rstrip(".:")
        raise TorchLPVError(
            f"The launcher lost a job ({cause}). Give each job more time or memory, or run fewer at once."
        ) from error
    finally:
        if _started:
            _summarise(_started.pop())


def _summarise(sweep: Sweep) -> None:
    files = [path for path in (sweep.folder / ROWS).glob("*.json") if path.stem.isdigit()]
    if not files:
        return
    from torchlpv.report.sweep.summary import JobRow, Summary, write_summary

    rows = [json.loads(path.read_text(encoding="utf-8")) for path in sorted(files, key=lambda x: int(x.stem))]
    jobs = [JobRow(**{key: value for key, value in row.items() if key != "format"}) for row in rows]
    summary = Summary(sweep.keys, jobs)
    terminal.say(f"\n{summary}")
    with staged(sweep.folder, "sweep") as stage:
        write_summary(summary, stage)
    folder = shown(sweep.folder, Path.cwd())
    terminal.say(f"\nThe table is in {folder / 'summary.csv'}. Open {folder / 'summary.html'}")
    if any((sweep.folder / job.folder / "tensorboard").is_dir() for job in jobs):
        terminal.say(tensorboard_hint(folder))
