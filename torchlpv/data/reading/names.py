"""Parsing a channel's title: its name, its unit, and whether it denotes a time, an index or a frequency."""

import re
import unicodedata
from functools import lru_cache

# "æs" is the µs of a DOS code page, read as Windows text.
_SECONDS = {
    1e-12: "ps psec picosecond picoseconds",
    1e-9: "ns nsec nsecs nanos nanosec nanosecond nanoseconds nanosekunden нс",
    1e-6: "us μs æs usec μsec usecs micros microsec microsecond microseconds mikrosekunden "
    "мкс 微秒 マイクロ秒",
    1e-3: "ms msec msecs msek millis millisec millisecs millisecond milliseconds millisekunden "
    "мс 毫秒 ミリ秒",
    1.0: "s sec secs second seconds sek sekunde sekunden seconde secondes seg segundos secondi с сек 秒",
    60.0: "min mins minute minutes minuten minutos minuti мин 分 分钟 分鐘",
    3600.0: "h hr hrs hour hours stunden heures horas ч 小时 小時",
    86400.0: "d day days",
}
TIME_UNITS = {spelling: seconds for seconds, spellings in _SECONDS.items() for spelling in spellings.split()}
# The units that a bare column of times may be in.
BARE_UNITS = ("s", "ms", "µs", "ns", "min", "h", "days")
# After a name that does not say "time", these are more often a subscript than a unit.
_SUBSCRIPTS = {"d", "h", "min", "с", "ч"}

_TIME_WORD = re.compile(
    r"\w*time(stamps?|vec|vector|base|axis|s)?|t(out|vec)?|elapsed|clock|(mess)?zeit(stempel)?|temps|tiempo"
    r"|tempo|tijd|tid|aika|czas|čas|idő|zaman|время|(经过|采样|相对)?时间戳?|(経過|測定|計測)?(時間|時刻)|日時|시간"
)
_TIME_NAMES = {"xaxis", "xvalue"}
_PLAIN_TIME = {
    "stamp",
    "stamps",
    "vec",
    "vector",
    "base",
    "axis",
    "date",
    "x",
    "value",
    *TIME_UNITS,
} - _SUBSCRIPTS
_FREQUENCY_WORD = re.compile(r"freqs?|frequen(cy|cies|z|za|tie)|fréquence|frecuencia|частота|频率|周波数")
_FREQUENCY_UNIT = re.compile(r"(kilo|mega|[mkg])?(hz|hertz)|[км]?гц", re.IGNORECASE)
_INDEX_NAME = re.compile(
    r"|index|idx|i|k|n|no|nr|id|row|seq|sequence|count|counter|points?|scan|frame|record|unnamed0"
    r"|samples?(no|nr|number|index|id)?"
)
_UNIT = re.compile(
    r"[pnuμmckMG]?(V|A|N|m|g|Pa|Hz|W|J|K|T|F|H|Ω|Nm|N[·*. ]m|bar|rad|l|L|Vpp|Vrms)(/(s|min|h)(\^?2)?)?"
    r"|(?i:(milli)?(volts?|amps?|amperes?)|newtons?|met(er|re)s?|deg(rees?)?(/s| ?[cf])?|rpm|psi|lbf?|ohms?"
    r"|counts?|db|a\.?u\.?|sequence|(micro)?strain)|°[CF]?|%|-"
)
_BRACKETED = re.compile(r"(.*?)(\s*)(?:\[([^\[\]]*)\]|\(([^()]*)\)|\{([^{}]*)\})")
# Longer text is a sentence, and no pattern needs to look at it.
MAX_NAME = 200


def key(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, _plain(name).casefold()))


def seconds_in(unit: str) -> float | None:
    """The seconds in one `unit`, or None if it is no unit of time."""
    return TIME_UNITS.get(_plain(unit).casefold().partition(" since ")[0].strip(" .()[]"))


def is_unit(text: str) -> bool:
    return seconds_in(text) is not None or bool(_UNIT.fullmatch(_plain(text)))


def split_unit(text: str) -> tuple[str, str]:
    """`Force (N)`, `F [N]` and `F/N` as a name and a unit. `V(out)` and `Channel A` stay whole."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))[:MAX_NAME]
    if text.startswith("in ") and (seconds_in(text[3:]) or is_frequency("", text[3:])):
        return text, text[3:]  # Rohde & Schwarz give their axis only a unit
    if (match := _BRACKETED.fullmatch(text)) and match[1] and not text.startswith("["):
        unit = (match[3] or match[4] or match[5] or "").strip()
        called = not match[2] and not is_time_name(match[1])
        if not unit.isdigit() and (not called or match[3] or (is_unit(unit) and match[1] not in "VI")):
            return match[1].rstrip("_/, ").removesuffix(" in") or text, unit
    for separator in (" in ", "/", ","):
        name, _, unit = (part.strip() for part in text.partition(separator))
        if name and unit and is_unit(unit):
            return name, unit
    return text, ""


def stem(name: str) -> str:
    """A name without an ending that may be a unit, as in `force_N` and `温度（℃）`. `CH1 Min` has none."""
    if (plain := _plain(name)) != name and (parts := split_unit(plain))[1]:
        return parts[0]
    for separator in "_ ":
        first, _, last = name.rpartition(separator)
        if first and is_unit(last) and (last.casefold() != "min" or is_time_name(first)):
            return first
    return name


def is_time_name(name: str) -> bool:
    """Whether a name says that it is time. A lone capital T may be a temperature, so it does not."""
    words = _words(name)
    if "t" in words and not any(_TIME_WORD.fullmatch(word) for word in words if word != "t"):
        rest = [word for word in words[1:] if not word.isdigit() and word not in ("in", "rel", "abs")]
        return name.startswith("t") and all(word in TIME_UNITS for word in rest)
    return key(name) in _TIME_NAMES or any(_TIME_WORD.fullmatch(word) for word in words)


def is_frequency(name: str, unit: str) -> bool:
    """Whether a channel's name or unit says that it is a frequency."""
    if _FREQUENCY_UNIT.fullmatch(unit.strip(" ()[]")):
        return True
    return any(_FREQUENCY_WORD.fullmatch(word) or _FREQUENCY_UNIT.fullmatch(word) for word in _words(name))


def qualifier(name: str) -> list[str]:
    """What a time's name says beyond "time" and a unit: `ref` in `time_ref`, and `u` in `t_u` and `tu`."""
    words = _words(name)
    if len(words) > 1 and words[-1] in TIME_UNITS and words[-1] not in _SUBSCRIPTS:
        words = words[:-2] if words[-2] == "in" else words[:-1]
    if len(words) == 1 and not is_time_name(name) and words[0] not in TIME_UNITS:
        return [words[0].removeprefix("t")]
    words = [word.partition("time")[0] if "time" in word else word for word in words]
    return [word for word in words if word and not _TIME_WORD.fullmatch(word) and word not in _PLAIN_TIME]


def is_named_for(clock: str, signal: str) -> bool:
    """Whether the name of a time refers to that of a signal, as `t_out` does to `y_out`."""
    words = qualifier(clock)
    marked = is_time_name(clock) or clock.startswith("t") or clock.endswith("_t")
    return marked and bool(words) and (set(words) <= set(_words(signal)) or "".join(words) == key(signal))


def is_index_name(name: str) -> bool:
    return bool(_INDEX_NAME.fullmatch(key(name)))


def time_unit_in(name: str) -> str:
    """The unit of time that a name spells out, as `t_ms`, `TimeMs` and `Seconds` do."""
    words = _words(name)
    timed = is_time_name(name)
    for word in reversed(words if timed else words[-1:]):
        if word in TIME_UNITS and (timed or word not in _SUBSCRIPTS):
            return word
    return ""


@lru_cache(maxsize=2**13)
def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _plain(name[:MAX_NAME]))
    words = re.findall(r"[^\W\d_]+|\d+", spaced.casefold())
    # Units that are run together with their word, as in "timems" and "mSec".
    words = re.sub(r"\b(m|u|μ|n|milli|micro|nano) (s|sec|secs|seconds?)\b", r"\1\2", " ".join(words)).split()
    parts = (re.fullmatch(r"(time|timestamp|zeit)([mμun]s|[mμun]?sec|seconds)", word) for word in words)
    return [
        part
        for word, match in zip(words, parts, strict=True)
        for part in (match.groups() if match else [word])
    ]


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text)
