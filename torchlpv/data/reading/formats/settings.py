"""Finding the step, the start and the unit of time among a file's settings, such as `Ts` or `fs = 20`."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from torchlpv.data.reading.channels import Step
from torchlpv.data.reading.formats import numerals
from torchlpv.data.reading.names import is_frequency, key, seconds_in, split_unit

# A setting is a short line, and a step lies between these bounds in seconds.
MAX_SETTING = 400
STEPS = (1e-30, 1e30)

# The fault of a channel whose axis is a frequency.
SPECTRUM = "is a spectrum, not a recording over time: its axis is a frequency. Export the time signals."

_STEP = re.compile(
    r"(sampl(e|ing)|scan|log(ging)?)(interval|period|time|step)|(time|[tx])(step|incr?(ement)?|interval|delta)"
    r"|delta(t|x|time)|d(t|time)|ts|tsampl(e|ing)?|(wf)?increment|hresolution|abtast(intervall|zeit|periode)"
)
_RATE = re.compile(
    r"(sampl(e|ing)|scan|data|acquisition)(rate|freq(uency)?)|fs|fsampl(e|ing)?|srate|samplespersecond"
    r"|abtast(rate|frequenz)|fréquencedéchantillonnage"
)
# These may mean other things, so they count only with a unit.
_VAGUE_STEP, _VAGUE_RATE = ("interval", "step", "stepsize"), ("rate", "sampledat", "sampling")
_START = ("x0", "t0", "start", "tstart", "xorg", "xorigin", "xzero", "wfstartoffset")
_PER_SECOND = re.compile(r"([kKMGm]?)(?:(?i:hz|sps)|(?:S|Sa|[sS]amples)/s(?:ec)?)|1/s")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3}
# Only a phrase of its own counts, since "settling time in ms" is about something else.
_TIME_UNIT = re.compile(
    r"(?:^|[^\w\s]|\t|  ) ?(?:the |all )?(?:(?:time|t|horizontal|x|h)[ _]?units?\W{1,5}"
    r"|(?:time(?:stamps?|s)?|zeit|t) (?:is |are )?(?:given )?in (?!\w+\W{1,4}\d))(\w+)",
    re.IGNORECASE,
)
_VALUE = r"[+-]?(?:\d+(?:[{0}]\d+|\.)?|\.\d+)(?:[eE][+-]?\d+)?"
_SETTING = (
    r"(?P<name>[^\W\d][\w ()\[\]/'.-]{{0,40}}?)(?P<gap>[\s\"]*[:=,;\t][\s\":=,;]*|\s+)(?:CH\d:)?"
    r"(?P<value>{0})(?P<unit> ?[^\s\d,;\"]*)(?=[\s,;\"]|$)(?! \d)"
)
_PATTERNS = {marks: re.compile(_SETTING.format(_VALUE.format(marks))) for marks in (".", ".,")}


def step_of(name: str, value: float, unit: str = "", group: tuple[str, ...] = ()) -> Step | None:
    """The step that a setting such as `Ts`, `fs_kHz` or `Sample rate (Hz)` states, if it states one."""
    bare, own = split_unit(name)
    if not own and (parts := re.fullmatch(r"(.{2,})[_ ](\S+)", bare)) and _scale(parts[2], True, True):
        bare, own = parts[1], parts[2]
    unit, word = (unit or own).strip(" .()[]"), key(bare)
    is_step = bool(_STEP.fullmatch(word) or (unit and word in _VAGUE_STEP))
    is_rate = bool(_RATE.fullmatch(word) or (unit and word in _VAGUE_RATE))
    if not (is_step or is_rate) or not STEPS[0] < value < STEPS[1]:
        return None
    # Loggers also give a "rate" in ms, so the unit decides.
    if scale := _scale(unit, True, False):
        seconds = value * scale
    elif scale := _scale(unit, False, True):
        seconds = 1 / (value * scale)
    elif unit:
        return None
    else:
        seconds = value if is_step else 1 / value
    return Step(seconds, f"{name} = {value:.9g} {unit}".strip(), group, assumed=is_step and not unit)


def steps_among(settings: Sequence[tuple[str, float, str]], group: tuple[str, ...] = ()) -> list[Step]:
    """The steps among settings, each a name, a value and a unit, with the start time if one is stated."""
    starts = [
        value * (seconds_in(unit) or 1.0)
        for name, value, unit in settings
        if key(name) in _START and math.isfinite(value)
    ]
    steps = [step for setting in settings if (step := step_of(*setting, group))]
    return [replace(step, start=starts[0]) for step in steps] if starts else steps


def settings_in(lines: Iterable[str], decimal: str) -> list[tuple[str, float, str]]:
    """The settings about time in lines such as `# fs = 20 Hz, gain = 3` or `Sample Interval,4e-08,s`."""
    found = []
    for line in lines:
        line = numerals.clean(line[:MAX_SETTING])
        # After a comma that separates, commas go on separating.
        commas = re.search(r"[^\d\s]\"?,\s*[\d.]", line) and not re.search(r"[:=] ?\d+,\d", line)
        for match in _PATTERNS["." if commas else ".,"].finditer(line):
            value = numerals.number(match["value"], decimal or ".")
            if value is None or (numerals.is_open(match["value"]) and (decimal or ".") not in match["value"]):
                continue
            rest = [
                cell.strip(' "')
                for cell in re.split(r"[,;\t]" if "," in match["gap"] else r"[;\t]", line[match.end() :])
            ]
            unit = match["unit"].strip() or next((c for c in rest[:2] if _scale(c, True, True)), "")
            name = _known_ending(match["name"].strip(), value, unit)
            found.append((name, value, unit))
            if "\t" in match["gap"]:
                # Each channel may have a step of its own.
                found += [
                    (name, more, unit) for cell in rest if (more := numerals.number(cell, decimal or "."))
                ]
    return found


def time_unit_among(lines: Iterable[str]) -> str:
    """The unit in a line such as `Horizontal Units,s` or `# time in ms`. A spectrum's is Hz."""
    matches = (match for line in lines for match in _TIME_UNIT.finditer(numerals.clean(line[:MAX_SETTING])))
    return next((match[1] for match in matches if is_axis_unit(match[1])), "")


def is_axis_unit(unit: str) -> bool:
    """Whether `unit` says what the horizontal axis is: a time, or the frequency of a spectrum."""
    return bool(seconds_in(unit)) or is_frequency("", unit)


def axis_fault(unit: str, dimension: str = "") -> str:
    """Why a channel over an axis with this unit and name is no recording over time, or else nothing."""
    return SPECTRUM if is_frequency(dimension, "") or is_frequency("", unit) else ""


def _known_ending(name: str, value: float, unit: str) -> str:
    """A setting's name without the words before it, as in `Run 3 with a sample rate of 20 Hz`."""
    words = name.removesuffix(" of").removesuffix(" is").split()
    for count in range(len(words), 0, -1):
        ending = " ".join(words[-count:])
        alone = count == 1 and len(words) > 1 and key(ending) not in ("fs", "dt", "ts")
        if not alone and step_of(ending, value, unit):
            return ending
    return name


def _scale(unit: str, of_step: bool, of_rate: bool) -> float | None:
    if of_rate and (match := _PER_SECOND.fullmatch(unit)):
        return _PREFIXES[match[1] or ""]
    return seconds_in(unit) if of_step else None
