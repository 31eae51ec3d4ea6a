"""The words and numbers that the terminal, the HTML and the log have in common."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from torchlpv.detection.result import Decision, Result, Validation
from torchlpv.model import Model
from torchlpv.model.labels import describe_variable, printable
from torchlpv.wording import percent

MARGIN_NOTE = (
    "A margin is the log evidence, in nats, by which the answer leads the best model with the opposite one. "
    "It is negative where a real but minor effect is left out."
)
NO_DECISIONS = "This estimator weighs no evidence, so its structure has no margins."


@dataclass(frozen=True)
class LinearTerm:
    variable: str
    value: str
    half_width: str  # of the 95 % band


def margin(decision: Decision) -> str:
    return f"{decision.margin:,.{0 if abs(decision.margin) >= 100 else 1}f}"


def effect(decision: Decision) -> str:
    return "" if decision.effect is None else percent(decision.effect)


def verdict(decision: Decision) -> str:
    sure = "certain" if decision.certain else "uncertain"
    overruled = decision.margin < 0 and decision.effect is not None and not decision.answer
    return f"{sure}, but for a minor effect" if overruled and decision.certain else sure


def summary(result: Result) -> str:
    """How far the structure can be believed, in a sentence or two."""
    doubts, count = sum(not decision.certain for decision in result.decisions), len(result.decisions)
    if not count:
        words = NO_DECISIONS
    elif doubts:
        words = f"{doubts} of {count} decisions {'is' if doubts == 1 else 'are'} uncertain."
    else:
        words = "Every decision is certain."
    if warnings := len(result.warnings):
        words += f" The diagnostics give {warnings} warning{'s' * (warnings != 1)}."
    return words


def signals(model: Model) -> list[str]:
    """The signals that have a name or a unit of the user's, such as "y: angle [rad]"."""
    described = {signal: describe_variable(model.labels, signal) for signal in model.variables.signals}
    return [words for signal, words in described.items() if words != signal]


def linear_terms(model: Model) -> list[LinearTerm]:
    slopes = model.coefficients(model.reference)
    half_widths = slopes.band()[1] - slopes.value
    return [
        LinearTerm(name, *_to_precision(value, half_widths[model.variables.index(name)]))
        for name, value in model.structure.linear.items()
    ]


def constant(model: Model) -> str:
    """What the printed equation leaves out."""
    words = f"f also holds the constant {model.constant:.4g}."
    if not model.structure.blocks:
        return words
    place = ", ".join(
        f"{name} = {model.reference[name]:.4g}" for block in model.structure.blocks for name in block
    )
    return f"{words} Each subfunction is zero at {place}."


def validation(check: Validation) -> str:
    ours = "diverged" if check.error is None else f"is off by {percent(check.error)}"
    words = f"The free run on held-out data {ours}"
    words += "" if check.error is None else " of the output's standard deviation"
    if check.linear_error is None:
        return f"{words}."
    return f"{words}; the best linear model's is off by {percent(check.linear_error)}."


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        name = prefix + printable(str(key))
        if isinstance(value, list | tuple) and any(isinstance(part, Mapping) for part in value):
            value = dict(enumerate(value, start=1))
        flat |= flatten(value, f"{name}.") if isinstance(value, Mapping) and value else {name: value}
    return flat


def setting(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(setting, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def _to_precision(value: float, half_width: float) -> tuple[str, str]:
    """The value down to the second digit of its uncertainty."""
    if not (0 < half_width < math.inf and 0 < abs(value) < math.inf):
        return f"{value:.6g}", f"{half_width:.2g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(half_width)) + 2
    return f"{value:#.{min(max(digits, 3), 8)}g}".rstrip("."), f"{half_width:#.2g}".rstrip(".")
