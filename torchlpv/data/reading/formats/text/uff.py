"""The Universal File Format of modal testing: its dataset 58, as text or in the binary form 58b."""

import math
import re
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Channel, Contents, Step
from torchlpv.data.reading.formats.format import Format, Source, as_damage, damaged
from torchlpv.data.reading.formats.settings import SPECTRUM, STEPS, axis_fault
from torchlpv.data.reading.names import seconds_in

# The function types that may be a recording, "general" and "time response", and what the others are.
_RECORDINGS = (0, 1)
_FUNCTIONS = {7: "an autocorrelation", 8: "a cross-correlation", 25: "an impulse response"}
# The types of abscissa that may be time: unknown, general and time. 18 is frequency.
_TIMES, _FREQUENCY = (0, 1, 17), 18
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
# The header gives the step to this many digits.
DIGITS = 6


def recognises(source: Source) -> bool:
    return bool(re.match(rb"(\xef\xbb\xbf)?[\r\n]* {4}-1 *[\r\n]+ {1,5}\d{1,5}(b | *[\r\n])", source.head))


def read(source: Source) -> Contents:
    import pyuff

    if not source.tail.rstrip(b" \r\n\0\x1a").endswith(b"    -1"):
        raise damaged("UFF", source, "its last dataset has no end")
    with as_damage("UFF", source):
        file = pyuff.UFF(str(source.path))
        if not file.get_n_sets():
            raise damaged("UFF", source, "its datasets do not begin and end with a line of exactly '    -1'")
        limits.check_entries(file.get_n_sets(), source.name)
        chosen = np.flatnonzero(file.get_set_types() == 58).tolist()
        limits.check_table(0, len(chosen), source.name)
        sizes = [file.read_sets(index, header_only=True)["num_pts"] for index in chosen]
        limits.check_table(max(sizes, default=0), 1, source.name)
        limits.check_values(sum(sizes), source.name)
        channels = tuple(_channel(file.read_sets(index), source) for index in chosen)
    notices = () if chosen else ("It has no dataset 58, in which UFF keeps functions of time.",)
    return Contents(source.name, "UFF 58", channels, notices=notices)


def _channel(function: dict[str, Any], source: Source) -> Channel:
    def text(field: str) -> str:
        value = str(function.get(field) or "").strip()
        return "" if value.upper() == "NONE" else value

    count, direction = function["num_pts"], function.get("rsp_dir") or 0
    if not 0 <= count <= len(function["data"]):
        raise damaged("UFF", source, f"a function has {len(function['data']):,} of its {count:,} values")
    side = "-+"[direction > 0] + _DIRECTIONS[abs(direction)] if 0 < abs(direction) < len(_DIRECTIONS) else ""
    point = f"{text('rsp_ent_name') or function.get('rsp_node', '')}{side}"
    label = text("ordinate_axis_lab")
    name = text("id1") or f"{label} {point}".strip()
    aliases = tuple(filter(None, (label, point, f"{label} {point}", text("rsp_ent_name"), text("id2"))))
    values, unit = np.real(function["data"][:count]), text("abscissa_axis_units_lab")
    kind, abscissa = function["func_type"], function["abscissa_spec_data_type"]
    fault = axis_fault(unit)
    if abscissa == _FREQUENCY or np.iscomplexobj(function["data"]):
        fault = SPECTRUM
    elif kind not in _RECORDINGS or abscissa not in _TIMES:
        what = _FUNCTIONS.get(kind, f"a function of type {kind}, as of frequency or speed")
        fault = f"is {what}, not a recording over time. Export the time responses."
    time: Channel | Step | None = None
    scale, step = seconds_in(unit) or 1.0, function["abscissa_inc"]
    if not function["abscissa_spacing"]:
        time = Channel("abscissa", scale * function["x"][:count], "s")
    elif STEPS[0] < step < STEPS[1] and math.isfinite(function["abscissa_min"]):
        error = 0.51 * 10 ** (math.floor(math.log10(step)) + 1 - DIGITS) / step
        start = scale * function["abscissa_min"]
        time = Step(scale * step, f"the abscissa increment {step:g}", (name,), start=start, tolerance=error)
    return Channel(name, values, text("ordinate_axis_units_lab"), (), aliases, fault=fault, time=time)


FORMAT = Format("UFF 58", recognises, read)
