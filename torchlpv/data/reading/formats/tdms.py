"""National Instruments' TDMS."""

import logging
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from torchlpv.data import limits
from torchlpv.data.reading.channels import Channel, Contents, Step
from torchlpv.data.reading.formats.nested import as_seconds
from torchlpv.data.reading.formats.settings import steps_among
from torchlpv.data.reading.names import seconds_in, split_unit


def read(path: Path) -> Contents:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    level = log_manager.log_level
    # The library's warnings are about an unfinished file, which a notice reports instead.
    log_manager.set_level(logging.CRITICAL)
    try:
        with path.open("rb") as raw, TdmsFile.open(raw) as file:
            return _contents(path.name, file)
    finally:
        log_manager.set_level(level)


def _contents(name: str, file: Any) -> Contents:
    stored = [c for group in file.groups() for c in group.channels() if len(c) and c.dtype.kind in "biufM"]
    limits.check_table(0, len(stored), name)
    limits.check_table(max(map(len, stored), default=0), 1, name)
    limits.check_values(sum(map(len, stored)), name)
    steps = _steps(file.properties, ())
    for group in file.groups():
        steps += _steps(group.properties, (group.name,))
    channels = []
    for source in stored:
        values, origin = as_seconds(source[:])
        label, unit = split_unit(source.name)
        unit = str(source.properties.get("unit_string", "")) or unit
        channels.append(Channel(label, values, unit, (source.group_name,), (source.name,), origin))
        steps += _steps(source.properties, (source.group_name, label))
    notices = []
    if file.file_status.incomplete_final_segment:
        notices.append(f"{name} is unfinished, as after a crash. It was read as far as it goes.")
    return Contents(name, "TDMS", tuple(channels), tuple(steps), notices=tuple(notices))


def _steps(properties: dict[str, Any], group: tuple[str, ...]) -> list[Step]:
    unit = str(properties.get("wf_xunit_string", ""))
    unit = unit if seconds_in(unit) else ""
    settings = [
        (name, float(value), unit if name.startswith("wf_") else "")
        for name, value in properties.items()
        if isinstance(value, Real)
    ]
    steps = steps_among(settings, group)
    # LabVIEW writes an increment of 1 for a waveform that was given none.
    return [replace(step, assumed=step.assumed and step.seconds == 1) for step in steps]
