"""National Instruments' TDMS."""

import logging
import re
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Channel, Contents, Step
from torchlpv.data.reading.formats.format import Format, Source, as_damage
from torchlpv.data.reading.formats.settings import axis_fault, steps_among
from torchlpv.data.reading.formats.trees.nested import as_seconds
from torchlpv.data.reading.names import is_unit, seconds_in, split_unit

# The scales that npTDMS applies. With any other, it only logs a warning and returns the raw counts.
_SCALES = {"Linear", "Polynomial", "Table", "RTD", "Strain", "Thermistor", "Thermocouple"}
_SCALES |= {"Add", "Subtract", "AdvancedAPI"}
_SCALE_TYPE = re.compile(r"NI_Scale\[(\d{1,9})\]_Scale_Type")
# A waveform that was given no time of day counts from LabVIEW's epoch, in 1904.
_RELATIVE = np.datetime64("1905")


def recognises(source: Source) -> bool:
    return source.head.startswith(b"TDSm")


def read(source: Source) -> Contents:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    level = log_manager.log_level
    # The library's warnings are about an unfinished file or a scale, which are reported here instead.
    log_manager.set_level(logging.CRITICAL)
    try:
        with as_damage("TDMS", source), source.open() as raw, TdmsFile.open(raw) as file:
            return _contents(source.name, file)
    finally:
        log_manager.set_level(level)


def _contents(name: str, file: Any) -> Contents:
    # The library settles a channel's scaling when its type is first asked for.
    scaled = [
        (channel, *_scaling([channel.properties, group.properties, file.properties], name))
        for group in file.groups()
        for channel in group.channels()
    ]
    scaled = [entry for entry in scaled if len(entry[0]) and entry[0].dtype.kind in "biufM"]
    stored = [channel for channel, _, _ in scaled]
    limits.check_table(0, len(stored), name)
    limits.check_table(max(map(len, stored), default=0), 1, name)
    limits.check_values(sum(map(len, stored)), name)
    steps = _steps(file.properties, ())
    for group in file.groups():
        steps += _steps(group.properties, (group.name,))
    starts = [_start(channel) for channel in stored]
    earliest = min((start for start in starts if start is not None), default=None)
    channels = []
    for (source, inverted, fault), start in zip(scaled, starts, strict=True):
        values, origin = as_seconds(source[:])
        about = source.properties
        label, unit = split_unit(source.name)
        if unit and not is_unit(unit) and about.get("unit_string", unit) != unit:
            label = source.name  # such as "Force (Filtered)"
        unit = str(about.get("unit_string", "")) or unit
        fault = fault or axis_fault(str(about.get("wf_xunit_string", "")), str(about.get("wf_xname", "")))
        aliases = (source.name, split_unit(source.name)[0])
        channels.append(
            Channel(
                label, 1 / values if inverted else values, unit, (source.group_name,), aliases, origin, fault
            )
        )
        late = 0.0 if start is None or earliest is None else (start - earliest) / np.timedelta64(1, "s")
        steps += [replace(s, start=s.start + float(late)) for s in _steps(about, (source.group_name, label))]
    notices = []
    if file.file_status.incomplete_final_segment:
        notices.append(f"{name} is unfinished, as after a crash. It was read as far as it goes.")
    return Contents(name, "TDMS", tuple(channels), tuple(steps), notices=tuple(notices))


def _scaling(owners: list[dict[str, Any]], name: str) -> tuple[bool, str]:
    """Whether the library's values are still to be inverted, and the fault of a scale that it cannot apply.

    The scales are those of the first of the channel, its group and the file to have any.
    """
    for about in owners:
        types = {int(m[1]): about[key] for key in about if (m := _SCALE_TYPE.fullmatch(key))}
        count = int(about.get("NI_Number_Of_Scales", max(types, default=-1) + 1))
        limits.check_entries(count, name)
        if not count or about.get("NI_Scaling_Status") == "scaled":
            continue
        unknown = {index: kind for index, kind in types.items() if index < count and kind not in _SCALES}
        last = f"NI_Scale[{count - 1}]"
        if unknown == {count - 1: "Reciprocal"} and about is owners[0]:
            # The library applies the scales before it, given one that changes nothing in its place.
            about[f"{last}_Scale_Type"] = "Linear"
            about[f"{last}_Linear_Slope"], about[f"{last}_Linear_Y_Intercept"] = 1.0, 0.0
            if f"{last}_Reciprocal_Input_Source" in about:
                about[f"{last}_Linear_Input_Source"] = about[f"{last}_Reciprocal_Input_Source"]
            return True, ""
        if unknown:
            return False, (
                f"holds raw counts under a scale of the type {next(iter(unknown.values()))!r}, "
                "which torchlpv cannot apply. Export the scaled values from LabVIEW or DIAdem."
            )
        break
    return False, ""


def _start(channel: Any) -> np.datetime64 | None:
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > _RELATIVE else None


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


FORMAT = Format("TDMS", recognises, read)
