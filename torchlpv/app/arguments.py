"""From the words that a shell passes to overrides that Hydra's grammar takes."""

import glob
import os
import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from torchlpv.app import shell
from torchlpv.errors import SettingError

PATH_KEYS = frozenset({"path", "baseline", "perturbed", "mirrored", "equations", "settings", "resume", "dir"})
CHANNEL_KEYS = frozenset({"data.input", "data.output", "data.time"})
# A key that only one option of its group has chooses that option.
IMPLIED = {
    "data.path": "data=record",
    "data.baseline": "data=pair",
    "data.perturbed": "data=pair",
    "export.path": "task=export",
    "model.equations": "task=fit",
    "system._target_": "system=custom",
}
PERTURBATION_GROUP = "excitation@perturbation"
_SWEEP_FLAGS = ("-m", "--multirun", "hydra.mode=MULTIRUN")
# Hydra's flags that take the next word.
_VALUE_FLAGS = frozenset(
    {"--cfg", "-c", "--package", "-p", "--info", "-i", "--experimental-rerun"}
    | {"--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd"}
)
# OmegaConf takes this text for a value that is missing, and has no escape for it. The second resolves to it.
_MISSING, _MISSING_AS_TEXT = "???", "??${oc.select:_,?}"
_OVERRIDE = re.compile(r"(?P<prefix>\+{0,2}|~)(?P<key>[\w$][\w$./@-]*)=(?P<value>.*)", re.DOTALL)


def translate(words: Sequence[str]) -> list[str]:
    """The same command, with its flags first and its paths, channel names and known terms quoted."""
    sweep = any(word in _SWEEP_FLAGS or word.startswith("sweep=") for word in words)
    flags, overrides, keys = [], [], []
    for earlier, word in zip(["", *words], words, strict=False):
        match = _OVERRIDE.fullmatch(word)
        if word.startswith("-") or (earlier in _VALUE_FLAGS and not match):
            flags.append(word)
        elif match:
            key = PERTURBATION_GROUP if match["key"] == "perturbation" else match["key"]
            keys.append(key)
            overrides.append(f"{match['prefix']}{key}={_value(key, match['value'], sweep)}")
        elif word.startswith("~"):
            overrides.append(word)
        else:
            raise SettingError(
                f"Cannot understand {word!r}. Settings are key=value with no spaces around the sign, such as "
                "data.path=run.csv or task=inspect. Put a path with spaces in quotes. See torchlpv --help."
            )
    implied = {IMPLIED[key].split("=")[0]: IMPLIED[key] for key in keys if key in IMPLIED}
    # A flag with an optional value would swallow the override after it.
    return [*(choice for group, choice in implied.items() if group not in keys), *overrides, *flags]


def given_values(overrides: Sequence[str]) -> dict[str, Any]:
    """By key, the values and options that one job's overrides give."""
    return {key: None if x.is_delete() else x.value() for key, x in _parsed(overrides).items()}


def swept_keys(overrides: Sequence[str]) -> list[str]:
    """The keys that a sweep's overrides give several values."""
    return [key for key, override in _parsed(overrides).items() if override.is_sweep_override()]


def _parsed(overrides: Sequence[str]) -> dict[str, Override]:
    """Each key's last override, under the key as the user writes it."""
    parsed = {}
    for override in OverridesParser.create().parse_overrides(list(overrides)):
        key = override.get_key_element().lstrip("+~")
        parsed["perturbation" if key == PERTURBATION_GROUP else key] = override
    return parsed


def spelled(value: object) -> str:
    """A path, a channel, a number or a list of these, as the command line must have it after `key=`."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int | float):
        return str(value)
    if not isinstance(value, str) and isinstance(value, Sequence):
        return f"[{','.join(map(spelled, value))}]"
    text = str(value)
    bare = re.fullmatch(r"(?!\d)[\w/.][\w/.-]*", text) and text.casefold() not in ("null", "true", "false")
    # The shell's own quotes are of the other kind.
    quote = Quote.single if shell.is_windows() else Quote.double
    return text if bare else QuotedString(_escaped(text), quote).with_quotes()


def _value(key: str, text: str, sweep: bool) -> str:
    is_path = key.rsplit(".", 1)[-1] in PATH_KEYS and not key.startswith("experiment.")
    if key in ("data.decimal", "data.time_unit") and text in (",", "µs", "μs"):
        return _quote(text)
    if key.split(".")[:2] == ["model", "known"]:
        return ",".join(map(_terms, _split(text, False) if sweep else [text]))
    if not is_path and key not in CHANNEL_KEYS:
        return text
    if (is_path and os.path.lexists(text)) or _is_quoted(text):
        return _item(text, is_path)
    if _is_list(text, is_path) and not key.startswith("hydra."):
        return f"[{','.join(_item(item, is_path) for item in _split(text[1:-1], is_path))}]"
    if sweep and not key.startswith("hydra."):
        if re.match(r"(choice|range|glob)\(", text):
            return text
        return ",".join(_value(key, item, sweep=False) for item in _split(text, is_path))
    return _item(text, is_path)


def _terms(text: str) -> str:
    """Mathematics in quotes, or a table or a list of such texts."""
    text = text.strip()
    if text == "null" or _is_quoted(text):
        return text
    if text[:1] + text[-1:] == "[]":
        return f"[{','.join(map(_terms, _split(text[1:-1], False)))}]"
    if text[:1] + text[-1:] == "{}":
        items = (item.partition(":") for item in _split(text[1:-1], False))
        return "{" + ",".join(name.strip(" '\"") + colon + _terms(own) for name, colon, own in items) + "}"
    return _quote(_escaped(text))


def _item(text: str, is_path: bool) -> str:
    """One path or channel in quotes. Only a path that names no file as it stands may hold `${...}`."""
    if not (is_path and os.path.lexists(text)):
        if text == "null" or (not is_path and re.fullmatch(r"-?(0|[1-9]\d*)|[Ff]alse", text)):
            return text
        if _is_quoted(text):
            inner = str(OverridesParser.create().parse_override(f"key={text}").value())
            if "\\${" in inner or (is_path and not _names_files(inner)):
                return text
            text = inner
        elif is_path:
            text = os.path.expanduser(text)  # noqa: PTH111
            if not _names_files(text):
                return _quote(text)
    return _quote(_MISSING_AS_TEXT if text == _MISSING else _escaped(text))


def _escaped(text: str) -> str:
    """Text in which OmegaConf finds nothing to interpolate."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _names_files(path: str) -> bool:
    return os.path.lexists(path) or any(glob.iglob(path.replace("[", "[[]")))  # noqa: PTH207


def _is_list(text: str, is_path: bool) -> bool:
    """Whether brackets enclose items. `[red]` may be a channel's name, and finds `red` if it is not."""
    if not (text.startswith("[") and text.endswith("]")):
        return False
    items = _split(text[1:-1], is_path)
    if any(re.match(r"[^\[]*\]", item) and not (_is_quoted(item) or os.path.lexists(item)) for item in items):
        return False
    return is_path or len(items) != 1 or _is_quoted(items[0]) or bool(re.fullmatch(r"-?\d+", items[0]))


def _quote(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _is_quoted(text: str) -> bool:
    if len(text) < 2 or text[0] not in "'\"" or text[-1] != text[0]:
        return False
    try:
        OverridesParser.create().parse_override(f"key={text}")
    except HydraException:
        return False
    return True


def _split(text: str, is_path: bool) -> list[str]:
    """Split at the commas that are not within an existing file's name, brackets or quotes."""
    pieces, items = text.split(",") if text else [], []
    while pieces:
        starts = [",".join(pieces[:count]).strip() for count in range(1, len(pieces) + 1)]
        files = [i for i, start in enumerate(starts) if is_path and os.path.lexists(start)]
        closed = [i for i, start in enumerate(starts) if _is_closed(start)]
        last = files[-1] if files else closed[0] if closed else 0
        items.append(starts[last])
        pieces = pieces[last + 1 :]
    return items


def _is_closed(text: str) -> bool:
    if text[:1] in ("'", '"'):
        return _is_quoted(text)
    return all(text.count(left) == text.count(right) for left, right in ("()", "[]", "{}"))
