"""Run a saved model free on recordings, and give its error and a plot."""

import io
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from torchlpv.app.job import Job, write_json
from torchlpv.app.recordings import files, read_options
from torchlpv.data import Label, Pair, Record
from torchlpv.data.reading.channel_lookup import choose
from torchlpv.data.reading.formats import read_channels
from torchlpv.data.reading.signals import sample
from torchlpv.data.reading.time.time_base import TimeSettings
from torchlpv.errors import DataError, SettingError, TorchLPVWarning
from torchlpv.files import write_text
from torchlpv.model import DivergenceError, Model, Run, load
from torchlpv.model.labels import printable
from torchlpv.progress import Event
from torchlpv.report import figures, style, wording


@dataclass(frozen=True, eq=False)
class Recording:
    """Like a Record, but the output may be unmeasured."""

    name: str
    inputs: np.ndarray  # (N, inputs)
    y: np.ndarray | None
    fs: float
    start_time: float
    labels: dict[str, Label]

    @property
    def time(self) -> np.ndarray:
        return self.start_time + np.arange(len(self.inputs)) / self.fs


def run(job: Job) -> None:
    initial, hold = job.config.simulate.initial, job.config.model.hold
    if type(initial) is not int or initial < 0:
        raise SettingError(f"simulate.initial is {initial!r}. Give a number of samples, or 0 for rest.")
    model = load(job.path(str(job.config.model.path)))
    scores, lines, runs = [], [model.equation], []
    with job.progress(log=False) as show, job.publish() as folder:
        show(Event("Reading"))
        recordings = _recordings(job, model)
        (folder / "figures").mkdir()
        for number, recording in enumerate(recordings, start=1):
            show(Event(f"Simulating {recording.name}"))
            _check_channels(model, recording)
            # At least half of a short recording is left to judge the run by.
            known = 0 if recording.y is None else min(initial, len(recording.y) // 2)
            first = recording.y[:known] if known and recording.y is not None else None
            free = model.run(recording.inputs, recording.fs, first, hold=None if hold == "auto" else hold)
            if free.excursion and not free.diverged:
                warnings.warn(f"{recording.name}: {free.excursion}", TorchLPVWarning, stacklevel=1)
            runs.append(free)
            scores.append(_score(recording, free, known))
            lines.append(f"{printable(recording.name)}: {_words(model, recording, scores[-1])}.")
            stem = "simulation" if len(recordings) == 1 else f"simulation_{number}"
            write_text(folder / f"{stem}.csv", _table(recording, free))
            figure = figures.run_figure(model, recording.time, recording.y, free, lines[-1][:-1])
            style.save(figure, folder / "figures" / f"{stem}.png")
        write_json(folder / "result.json", {"equation": model.equation, "runs": scores})
    job.say("\n".join(lines))
    job.say(f"\nThe simulated output and its plot are in {job.shown()}")
    for free in runs:
        if free.diverged:
            raise DivergenceError(free)


def _recordings(job: Job, model: Model) -> list[Recording]:
    if job.config.data.kind == "record":
        return [_read(job, model, path) for path in files(job.config.data.path, job.path)]
    data = job.data()
    parts: list[Any] = data if isinstance(data, list) else [data]
    records: list[Record] = [
        x for part in parts for x in (part.records if isinstance(part, Pair) else [part])
    ]
    return [Recording(x.name, x.inputs, x.y, x.fs, x.start_time, x.labels) for x in records]


def _read(job: Job, model: Model, path: Path) -> Recording:
    """Channels that the user did not name are sought under the names that the model was fitted with."""
    options = read_options(job.config.data)
    contents = read_channels(path, decimal=options.get("decimal"), encoding=options.get("encoding"))

    def find(signal: str) -> tuple[str, str | None]:
        """The name to ask for, and why it will not do."""
        names = [model.labels[signal].name, signal] if signal in model.labels else [signal]
        faults = []
        for name in names:
            try:
                choose(contents, name)
            except DataError as error:
                faults.append(str(error))
            else:
                return name, None
        return names[0], faults[0]

    signals = model.variables.signals[1:]
    inputs = options.get("input", [find(signal)[0] for signal in signals])
    inputs = inputs if isinstance(inputs, list) else [] if inputs is None else [inputs]
    if len(inputs) != len(signals):
        raise SettingError(
            f"The model has {len(signals)} input{'s' * (len(signals) != 1)}, and data.input names "
            f"{len(inputs)}. Name one channel for each, or null for none."
        )
    output, fault = (options["output"], None) if "output" in options else find("y")
    chosen = dict(zip(signals, inputs, strict=True))
    if fault and signals:
        words = f"With no measured output, the run starts at rest and has no error to give. {fault}"
        warnings.warn(words, TorchLPVWarning, stacklevel=1)
    else:
        chosen["y"] = output
    timing = TimeSettings(options.get("fs"), options.get("time"), options.get("time_unit"))
    with np.errstate(all="ignore"):
        read = sample(contents, list(chosen.values()), timing, options.get("start"), options.get("stop"))
    for notice in read.notices:
        warnings.warn(notice, TorchLPVWarning, stacklevel=1)
    columns, labels = np.column_stack(read.values), dict(zip(chosen, read.labels, strict=True))
    y = columns[:, -1] if "y" in chosen else None
    return Recording(contents.name, columns[:, : len(signals)], y, read.fs, read.start_time, labels)


def _check_channels(model: Model, recording: Recording) -> None:
    for signal, label in recording.labels.items():
        fitted = model.labels.get(signal)
        if fitted and fitted.unit and label.unit and fitted.unit != label.unit:
            warnings.warn(
                f"{recording.name} has {label.name!r} in {label.unit!r}, and the model's {signal} is in "
                f"{fitted.unit!r}. Nothing is converted, so give the data in the model's units.",
                TorchLPVWarning,
                stacklevel=1,
            )


def _score(recording: Recording, free: Run, known: int) -> dict[str, Any]:
    """The errors leave out the `known` samples, to which the starting state was fitted."""
    rms = relative = None
    if recording.y is not None and not free.diverged:
        rms = float(np.sqrt(np.mean((free.y - recording.y)[known:] ** 2)))
        relative = rms / spread if (spread := float(recording.y[known:].std())) else None
    return {
        "name": recording.name,
        "samples": len(recording.inputs),
        "initial": known,
        "rms_error": rms,
        "relative_error": relative,
        "diverged_at": free.diverged_at,
        "excursion": free.excursion,
    }


def _words(model: Model, recording: Recording, score: dict[str, Any]) -> str:
    if score["diverged_at"] is not None:
        return f"diverged from sample {score['diverged_at']}"
    if score["rms_error"] is None:
        return f"{score['samples']:,} samples simulated from rest"
    unit = next((labels["y"].unit for labels in (recording.labels, model.labels) if "y" in labels), "")
    words = f"RMS error {score['rms_error']:.3g} {printable(unit)}".strip()
    if score["relative_error"] is None:
        return words
    return f"{words}, {wording.percent(score['relative_error'])} of the output's standard deviation"


def _table(recording: Recording, free: Run) -> str:
    columns = {"t [s]": recording.time, "simulated": free.y}
    if recording.y is not None:
        columns["measured"] = recording.y
    text = io.StringIO()
    rows = np.column_stack([values[: len(free.trajectory)] for values in columns.values()])
    np.savetxt(text, rows, fmt="%.15g", delimiter=",", header=",".join(columns), comments="")
    return text.getvalue()
