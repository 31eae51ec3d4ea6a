"""The user's own names and units for the variables."""

import re
import unicodedata
import warnings
from collections.abc import Mapping

from torchlpv.data import Label
from torchlpv.errors import TorchLPVWarning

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


def warn_of_other_channels(fitted: Mapping[str, Label], given: Mapping[str, Label], record: str) -> None:
    """Warn where a record's signals have other units than the model's, or seem to be in another order."""
    places = {label.name: signal for signal, label in fitted.items()}
    for signal, label in given.items():
        own = fitted.get(signal)
        if own and own.name != label.name and label.name in places:
            words = (
                f"{record} has {label.name!r} as {signal}, and the model has it as {places[label.name]}. "
                "Signals go by their order, so give them in the model's."
            )
        elif own and own.unit and label.unit and own.unit != label.unit:
            words = (
                f"{record} has {label.name!r} in {label.unit!r}, and the model's {signal} is in "
                f"{own.unit!r}. Nothing is converted, so give the data in the model's units."
            )
        else:
            continue
        warnings.warn(words, TorchLPVWarning, stacklevel=3)
