"""Run a saved model free on recordings, and give its error and a plot."""

import io
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from torchlpv.app.job import Job, write_json
from torchlpv.app.saved_models import Recording, only_model_path, recordings_for
from torchlpv.data.screening.gaps import fill
from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.files import write_text
from torchlpv.model import DivergenceError, Model, Run, load
from torchlpv.model.labels import printable, warn_of_other_channels
from torchlpv.model.simulation.free_run import state_samples
from torchlpv.progress import Event
from torchlpv.report import wording
from torchlpv.report.figures import style
from torchlpv.report.figures.runs import run_figure
from torchlpv.wording import counted


def run(job: Job) -> None:
    initial, hold = job.config.simulate.initial, job.config.model.hold
    if type(initial) is not int or initial < 0:
        raise SettingError(f"simulate.initial is {initial!r}. Give a number of samples, or 0 for rest.")
    model = load(only_model_path(job))
    scores, lines, runs = [], [model.equation], []
    with job.progress(log=False) as show, job.publish() as folder:
        show(Event("Reading"))
        recordings = recordings_for(job, model)
        (folder / "figures").mkdir()
        for number, recording in enumerate(recordings, start=1):
            show(Event(f"Simulating {recording.name}"))
            warn_of_other_channels(model.labels, recording.labels, recording.name)
            recording = _without_gaps_in_inputs(recording)
            known = 0 if recording.y is None else state_samples(recording.y, initial)
            first = recording.y[:known] if known and recording.y is not None else None
            free = model.run(recording.inputs, recording.fs, first, hold=None if hold == "auto" else hold)
            if free.excursion and not free.diverged:
                warnings.warn(f"{recording.name}: {free.excursion}", TorchLPVWarning, stacklevel=1)
            runs.append(free)
            scores.append(_score(model, recording, free, known))
            lines.append(f"{printable(recording.name)}: {_words(model, recording, scores[-1])}.")
            stem = "simulation" if len(recordings) == 1 else f"simulation_{number}"
            write_text(folder / f"{stem}.csv", _table(model, recording, free))
            figure = run_figure(model, recording.time, recording.y, free, lines[-1][:-1])
            style.save(figure, folder / "figures" / f"{stem}.png")
        write_json(folder / "result.json", {"equation": model.equation, "runs": scores})
    job.say("\n".join(lines))
    job.say(f"\nThe simulated output and its plot are in {job.shown()}")
    for free in runs:
        if free.diverged:
            raise DivergenceError(free)


def _without_gaps_in_inputs(recording: Recording) -> Recording:
    if not (missing := int(np.isnan(recording.inputs).sum())):
        return recording
    words = f"{recording.name} lacks {counted(missing, 'sample')} of the input, which the run fills in."
    warnings.warn(words, TorchLPVWarning, stacklevel=1)
    return replace(recording, inputs=np.column_stack([fill(u, True) for u in recording.inputs.T]))


def _outputs(model: Model, free: Run) -> np.ndarray:
    """(n, outputs), also where there is one."""
    return free.y.reshape(len(free.trajectory), model.variables.outputs)


def _score(model: Model, recording: Recording, free: Run, known: int) -> dict[str, Any]:
    """The errors leave out the `known` samples, to which the starting state was fitted.

    With several outputs, each error is a dict by output.
    """
    rms: dict[str, float] = {}
    relative: dict[str, float | None] = {}
    if recording.y is not None and not free.diverged:
        runs = _outputs(model, free)[known:].T
        for name, y, run in zip(model.variables.signals, recording.y[known:].T, runs, strict=False):
            if (seen := np.isfinite(y)).any():
                rms[name] = float(np.sqrt(np.mean((run - y)[seen] ** 2)))
                relative[name] = rms[name] / spread if (spread := float(y[seen].std())) else None
    return {
        "name": recording.name,
        "samples": len(recording.inputs),
        "initial": known,
        "rms_error": rms.get("y", rms or None),
        "relative_error": relative.get("y", relative or None),
        "diverged_at": free.diverged_at,
        "excursion": free.excursion,
    }


def _words(model: Model, recording: Recording, score: dict[str, Any]) -> str:
    if score["diverged_at"] is not None:
        return f"diverged from sample {score['diverged_at']}"
    rms, relative = score["rms_error"], score["relative_error"]
    if rms is None:
        return f"{score['samples']:,} samples simulated{'' if score['initial'] else ' from rest'}"

    def size(signal: str, error: float) -> str:
        unit = next(
            (labels[signal].unit for labels in (recording.labels, model.labels) if signal in labels), ""
        )
        return f"{error:.3g} {printable(unit)}".strip()

    if not isinstance(rms, dict):
        share = (
            "" if relative is None else f", {wording.percent(relative)} of the output's standard deviation"
        )
        return f"RMS error {size('y', rms)}{share}"
    shares = {y: "" if share is None else f" ({wording.percent(share)})" for y, share in relative.items()}
    return "RMS error " + ", ".join(f"{size(y, error)} in {y}{shares[y]}" for y, error in rms.items())


def _table(model: Model, recording: Recording, free: Run) -> str:
    kinds = {"simulated": _outputs(model, free), "measured": recording.y}
    columns = {"t [s]": recording.time}
    for kind, values in kinds.items():
        for signal, column in zip(model.variables.signals, () if values is None else values.T, strict=False):
            columns[kind if signal == "y" else f"{kind} {signal}"] = column
    text = io.StringIO()
    rows = np.column_stack([values[: len(free.trajectory)] for values in columns.values()])
    np.savetxt(text, rows, fmt="%.15g", delimiter=",", header=",".join(columns), comments="")
    return text.getvalue()
