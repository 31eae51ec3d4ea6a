"""The Universal File Format of modal testing: its dataset 58, as text or in the binary form 58b."""

import math
import re

from torchlpv.data import limits
from torchlpv.data.reading.channels import Channel, Contents, Step
from torchlpv.data.reading.formats.format import Format, Source, damaged
from torchlpv.data.reading.formats.settings import SPECTRUM, STEPS, axis_fault
from torchlpv.data.reading.formats.text.uff_datasets import Function, functions_in
from torchlpv.data.reading.names import seconds_in
from torchlpv.errors import DataError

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
    channels: list[Channel] = []
    try:
        for function in functions_in(source.path.read_bytes(), source.name):
            channels.append(_channel(function))
            limits.check_table(0, len(channels), source.name)
    except DataError:
        raise
    except ValueError as error:
        raise damaged("UFF", source, str(error)) from error
    notices = () if channels else ("It has no dataset 58, in which UFF keeps functions of time.",)
    return Contents(source.name, "UFF 58", tuple(channels), notices=notices)


def _channel(function: Function) -> Channel:
    direction, label = function.direction, function.label
    side = "-+"[direction > 0] + _DIRECTIONS[abs(direction)] if 0 < abs(direction) < len(_DIRECTIONS) else ""
    point = f"{function.entity or function.node}{side}"
    name = function.titles[0] or f"{label} {point}".strip()
    aliases = tuple(filter(None, (label, point, f"{label} {point}", function.entity, function.titles[1])))
    time: Channel | Step | None = None
    scale, step = seconds_in(function.abscissa_unit) or 1.0, function.step
    if function.abscissa is not None:
        time = Channel("abscissa", scale * function.abscissa, "s")
    elif STEPS[0] < step < STEPS[1] and math.isfinite(function.start):
        error = 0.51 * 10 ** (math.floor(math.log10(step)) + 1 - DIGITS) / step
        start = scale * function.start
        time = Step(scale * step, f"the abscissa increment {step:g}", (name,), start=start, tolerance=error)
    return Channel(name, function.values, function.unit, (), aliases, fault=_fault(function), time=time)


def _fault(function: Function) -> str:
    """Why a function cannot be used as a signal, or else nothing."""
    if function.abscissa_kind == _FREQUENCY or function.is_complex:
        return SPECTRUM
    if function.kind not in _RECORDINGS or function.abscissa_kind not in _TIMES:
        what = _FUNCTIONS.get(function.kind, f"a function of type {function.kind}, as of frequency or speed")
        return f"is {what}, not a recording over time. Export the time responses."
    if function.old_floats:
        return f"holds the floating-point numbers of {function.old_floats}. Export it as dataset 58, in text."
    return axis_fault(function.abscissa_unit)


FORMAT = Format("UFF 58", recognises, read)
