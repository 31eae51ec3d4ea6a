"""Run a saved model free on recordings, and give its error and a plot."""

import io
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from torchlpv.app.job import Job, write_json
from torchlpv.app.recordings import files, read_contents, read_options
from torchlpv.data import Contents, Label, Pair, Record
from torchlpv.data.reading.channel_lookup import choose
from torchlpv.data.reading.signals import sample
from torchlpv.data.reading.time.time_base import TimeSettings
from torchlpv.data.screening.gaps import fill
from torchlpv.errors import DataError, SettingError, TorchLPVWarning
from torchlpv.files import write_text
from torchlpv.model import DivergenceError, Model, Run, load
from torchlpv.model.labels import printable
from torchlpv.progress import Event
from torchlpv.report import wording
from torchlpv.report.figures import style
from torchlpv.report.figures.runs import run_figure
from torchlpv.wording import counted


@dataclass(frozen=True, eq=False)
class Recording:
    """Like a Record, but the output may be unmeasured."""

    name: str
    inputs: np.ndarray  # (N, inputs)
    y: np.ndarray | None  # (N, outputs), with NaN where a sample is missing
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
            recording = _without_gaps_in_inputs(recording)
            known = _state_samples(recording, initial)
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


def _recordings(job: Job, model: Model) -> list[Recording]:
    if job.config.data.kind == "record":
        paths = files(job.config.data.path, job.path)
        return [_read(job, model, run) for path in paths for run in read_contents(job.config.data, path)]
    data = job.data()
    parts: list[Any] = data if isinstance(data, list) else [data]
    records: list[Record] = [
        x for part in parts for x in (part.records if isinstance(part, Pair) else [part])
    ]
    if (count := records[0].outputs.shape[1]) != model.variables.outputs:
        raise SettingError(
            f"The model has {counted(model.variables.outputs, 'output')}, and the data has {count}. "
            "Give data of the system that the model was fitted to."
        )
    return [Recording(x.name, x.inputs, x.outputs, x.fs, x.start_time, x.labels) for x in records]


def _read(job: Job, model: Model, contents: Contents) -> Recording:
    """Channels that the user did not name are sought under the names that the model was fitted with."""
    options = read_options(job.config.data)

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

    def chosen(role: str, signals: tuple[str, ...]) -> dict[str, Any]:
        given = options.get(role, [find(signal)[0] for signal in signals])
        given = given if isinstance(given, list) else [] if given is None else [given]
        if len(given) != len(signals):
            raise SettingError(
                f"The model has {counted(len(signals), role)}, and data.{role} names {len(given)}. "
                f"Name one channel for each{', or null for none' * (role == 'input')}."
            )
        return dict(zip(signals, given, strict=True))

    signals, count = model.variables.signals, model.variables.outputs
    outputs, inputs = chosen("output", signals[:count]), chosen("input", signals[count:])
    faults = [] if "output" in options else [find(signal)[1] for signal in outputs]
    if inputs and faults and all(faults):
        words = f"With no measured output, the run starts at rest and has no error to give. {faults[0]}"
        warnings.warn(words, TorchLPVWarning, stacklevel=1)
        outputs = {}
    timing, wanted = (
        TimeSettings(options.get("fs"), options.get("time"), options.get("time_unit")),
        outputs | inputs,
    )
    with np.errstate(all="ignore"):
        read = sample(
            contents, [*wanted.values()], timing, options.get("start"), options.get("stop"), len(outputs)
        )
    for notice in read.notices:
        warnings.warn(notice, TorchLPVWarning, stacklevel=1)
    y, u = np.hsplit(np.column_stack(read.values), [len(outputs)])
    labels = dict(zip(wanted, read.labels, strict=True))
    return Recording(contents.name, u, y if outputs else None, read.fs, read.start_time, labels)


def _without_gaps_in_inputs(recording: Recording) -> Recording:
    if not (missing := int(np.isnan(recording.inputs).sum())):
        return recording
    words = f"{recording.name} lacks {counted(missing, 'sample')} of the input, which the run fills in."
    warnings.warn(words, TorchLPVWarning, stacklevel=1)
    return replace(recording, inputs=np.column_stack([fill(u, True) for u in recording.inputs.T]))


def _state_samples(recording: Recording, wanted: int) -> int:
    """How many samples give the state. They reach past a first gap, and leave half to judge the run by."""
    if recording.y is None or not wanted:
        return 0
    late = int(np.isfinite(recording.y).argmax(axis=0).max())
    return late + min(wanted, (len(recording.y) - late) // 2)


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
