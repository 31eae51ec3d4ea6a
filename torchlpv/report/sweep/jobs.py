"""One job of a sweep, and how its settings and figures are written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from torchlpv.model.labels import printable

# These figures are shares of a signal's or a coefficient's size.
ERRORS = ("error", "linear_error", "coefficient_error")


@dataclass(frozen=True)
class JobRow:
    """What one job was given and what it found. If it failed, `failure` says why."""

    number: int
    folder: str  # from the sweep's folder
    settings: Mapping[str, Any]
    figures: Mapping[str, Any] = field(default_factory=dict)  # by the name of their column
    peaks: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # a study's, as mean and std
    losses: Sequence[float] = ()  # a learning run's, at every step
    has_report: bool = False
    seconds: float | None = None
    failure: str | None = None


def setting_text(value: Any) -> str:
    """A setting's value on one line, much as the command line has it."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, list):
        return f"[{','.join(map(setting_text, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{printable(str(key))}:{setting_text(x)}" for key, x in value.items()) + "}"
    return printable(str(value))


def figure_text(name: str, value: Any) -> str:
    """A figure of the column `name`, rounded for reading. Several equations stand on one line."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if name in ERRORS:
        return f"{100 * value:.3g} %"
    if isinstance(value, float):
        return f"{value:.1f}"
    return printable(str(value).replace("\n", "; "))
