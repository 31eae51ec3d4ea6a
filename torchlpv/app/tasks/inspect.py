"""`task=inspect`: what is understood of a file, and the command to run next."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from torchlpv.app.arguments import spelled
from torchlpv.app.building import plain
from torchlpv.app.job import Job, write_json
from torchlpv.app.recordings import ROLES, files, read_contents, read_options
from torchlpv.app.shell import command_line
from torchlpv.data import Contents
from torchlpv.data.reading.channel_lookup import choose
from torchlpv.data.reading.overview import Entry, likely_choice, likely_run, overview
from torchlpv.data.reading.time.time_base import TimeSettings
from torchlpv.data.sentinels import sentinels
from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.report.figures.channels import describe_channels, draw_channels
from torchlpv.report.figures.style import save


def run(job: Job) -> None:
    data = job.config.data
    keys = [key for key in ("path", *ROLES) if data.get(key) is not None]
    if not keys:
        raise SettingError("task=inspect shows a file. Name it with data.path.")
    options = read_options(data)
    settings = TimeSettings(options.get("fs"), options.get("time"), options.get("time_unit"))
    part = slice(options.get("start"), options.get("stop"))
    paths = [path for key in keys for path in files(data[key], job.path)]
    described, pictures, command = [], [], ""
    with job.publish() as folder:
        for index, path in enumerate(paths):
            contents, *other_runs = read_contents(data, path)
            if other_runs:
                job.say(f"{path.name} holds {len(other_runs) + 1:,} runs. This is the first.")
            entries = overview(contents, settings, part.start, part.stop)
            job.say(describe_channels(contents, entries) + "\n")
            pictures.append("channels.png" if len(paths) == 1 else f"channels_{index + 1}.png")
            save(draw_channels(contents, entries, part), folder / pictures[-1])
            described.append(_summary(path, contents, entries))
            command = command or _next_command(job, keys, options, contents, entries)
        write_json(folder / "result.json", {"files": described, "command": command})
    job.say("Plot: " + ", ".join(str(job.shown(picture)) for picture in pictures))
    if command:
        job.say(f"Check the input and the output, then run:\n  {command}")


def _summary(path: Path, contents: Contents, entries: list[Entry]) -> dict[str, Any]:
    channels = [
        {
            "name": entry.handle,
            "unit": entry.channel.unit,
            "role": entry.role,
            "samples": len(entry.channel),
            "missing": int(np.sum(np.isnan(entry.channel.values) | sentinels(entry.channel.values))),
            "fs": entry.timing.fs if entry.timing else None,
            "problem": entry.problem or entry.channel.fault,
        }
        for entry in entries
    ]
    return {"path": str(path), "kind": contents.format, "channels": channels}


def _next_command(
    job: Job, keys: list[str], options: dict[str, Any], contents: Contents, entries: list[Entry]
) -> str:
    named = {key: _listed(options[key]) for key in ("input", "output") if key in options}
    taken = [choose(contents, name) for names in named.values() for name in names]
    free = [entry for entry in entries if not any(entry.channel is channel for channel in taken)]
    drive, output = likely_choice(free)
    if "output" in named:
        drive = drive or output
        output = next(entry for entry in entries if entry.channel is choose(contents, named["output"][0]))
    if output is None:
        warnings.warn(
            f"No signal of {contents.name} varies. Check the sensors.", TorchLPVWarning, stacklevel=1
        )
        return ""
    guesses = {"input": _family(drive, output, free), "output": _family(output, drive, free)}
    values = {key: plain(job.config.data[key]) for key in keys} | guesses | options
    if job.config.data.get("run") is not None:
        values["run"] = job.config.data.run
    elif "run" in job.config.data and (column := likely_run(free)):
        values["run"] = column.handle
    words = [f"data.{key}={spelled(value)}" for key, value in values.items()]
    words += [word for word in job.overrides if word.startswith("model.")]
    if "Give fs" in output.problem or "as fs" in output.problem:
        words.append("data.fs=RATE_IN_HZ")
    return command_line(["torchlpv", f"data={job.config.data.kind}", *words])


def _listed(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [] if given is None else [given]


def _family(entry: Entry | None, other: Entry | None, entries: list[Entry]) -> str | list[str] | None:
    """A channel's name, or those of y1, y2 and so on together, unless the `other` role's is one of them."""
    if entry is None:
        return None
    stems = {x.handle: re.sub(r"\d+$", "", x.handle) for x in entries if x.role == "signal"}
    names = [name for name, stem in stems.items() if stem == stems.get(entry.handle)]
    return names if len(names) > 1 and other is not None and other.handle not in names else entry.handle
