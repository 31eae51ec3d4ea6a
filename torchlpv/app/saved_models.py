"""The saved models that a task is given, and recordings read under their channels' names."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from torchlpv.app.building import plain
from torchlpv.app.job import Job
from torchlpv.app.recordings import files, read_contents, read_options
from torchlpv.data import Contents, Label, Pair, Record
from torchlpv.data.reading.channel_lookup import choose
from torchlpv.data.reading.signals import sample
from torchlpv.data.reading.time.time_base import TimeSettings
from torchlpv.errors import DataError, SettingError, TorchLPVWarning
from torchlpv.model import Model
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


def model_paths(job: Job) -> list[Path]:
    names = plain(job.config.model.path)
    return [job.path(name) for name in (names if isinstance(names, list) else [names])]


def only_model_path(job: Job) -> Path:
    first, *others = model_paths(job)
    if others:
        raise SettingError(f"task={job.config.task} takes one model.path. For several, use task=compare.")
    return first


def recordings_for(job: Job, model: Model) -> list[Recording]:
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
        if job.config.task == "compare":
            raise DataError(f"A comparison needs the measured output. {faults[0]}")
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
