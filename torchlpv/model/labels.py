"""The user's own names and units for the variables."""

import re
import unicodedata
from collections.abc import Mapping

from torchlpv.data import Label

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
# Control characters, lone surrogates, and marks that reorder or break a line.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def printable(text: str) -> str:
    """`text` on one line, without the characters that a terminal would act on."""
    return "".join(" " if unicodedata.category(c) in _UNPRINTABLE else c for c in text)


def variable_label(labels: Mapping[str, Label], variable: str) -> Label:
    """For `dy`, with y labelled "angle [rad]", the name "angle′" and the unit "rad/s". Each may be empty."""
    match = re.fullmatch(r"(d(\d*))?(.+)", variable)
    assert match is not None
    order, signal = int(match[2] or 1) if match[1] else 0, match[3]
    label = labels.get(signal, Label(signal))
    name, unit = printable(label.name).strip(), printable(label.unit).strip()
    power = str(order).translate(_SUPERSCRIPTS)
    if unit and order:
        unit = f"{f'({unit})' if '/' in unit else unit}/s{power if order > 1 else ''}"
    if name in ("", signal):
        return Label("", unit)
    return Label(name + (("", "′", "″", "‴")[order] if order < 4 else f"⁽{power}⁾"), unit)


def describe_variable(labels: Mapping[str, Label], variable: str) -> str:
    """For example "dy: angle′ [rad/s]". It always starts with the variable's own name."""
    label = variable_label(labels, variable)
    return variable + (f": {label.name}" if label.name else "") + (f" [{label.unit}]" if label.unit else "")
