"""The words and numbers that the terminal, the HTML and the log have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchlpv.detection.result import Decision, Diagnostic, Result, Validation
from torchlpv.model import Estimate, Model
from torchlpv.model.labels import describe_variable, printable
from torchlpv.model.state_model import StateModel
from torchlpv.report.excluded import record_name
from torchlpv.wording import percent, to_precision

MARGIN_NOTE = (
    "A margin is the log evidence, in nats, by which the answer leads the best model with the opposite one. "
    "It is negative where a real but minor effect is left out."
)
NO_DECISIONS = "This estimator weighs no evidence, so its structure has no margins."
# With more decisions than this, the tables sum up the commonest kinds of a certain "no".
MAX_ROWS = 30


@dataclass(frozen=True)
class LinearTerm:
    variable: str
    value: str
    half_width: str  # of the 95 % band


@dataclass(frozen=True)
class Row:
    """One line of a table of decisions. `runner_up` is given only where the decision is in doubt."""

    claim: str
    margin: str
    effect: str
    verdict: str
    runner_up: str = ""
    certain: bool = True


def equations_in_y(model: Model) -> dict[str, Model]:
    """Each output's own equation, by the output's name. State equations have none."""
    return {} if isinstance(model, StateModel) else model.equations


def decision_rows(result: Result, output: str) -> list[Row]:
    """The decisions on one output's equation."""
    own = [decision for decision in result.decisions if decision.output == output]
    kinds = {"interacts": "pairs are separate"} if len(result.decisions) > MAX_ROWS else {}
    if kinds and result.model.variables.outputs > 1:
        kinds["present"] = "variables are absent"
    sums = []
    for question, words in kinds.items():
        plain = [d for d in own if d.question == question and d.certain and not d.answer and d.margin > 0]
        if len(plain) > 1:
            weakest = margin(min(plain, key=lambda decision: decision.margin))
            sums.append(Row(f"{len(plain)} more {words}", f"{weakest} or more", "", "certain"))
            own = [decision for decision in own if decision not in plain]
    return [
        Row(d.claim, margin(d), effect(d), verdict(d), "" if d.certain else printable(d.runner_up), d.certain)
        for d in own
    ] + sums


def element_rows(result: Result) -> list[Row]:
    """The decisions on the elements of all the outputs' chains."""
    return [row for diagram in result.diagrams for row in decision_rows(result, diagram.output)]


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
    if not count and isinstance(result.model, StateModel):
        words = "" if result.warnings else "No check gives a warning."
    elif not count:
        words = NO_DECISIONS
    elif doubts:
        words = f"{doubts} of {count} decisions {'is' if doubts == 1 else 'are'} uncertain."
    else:
        words = "Every decision is certain."
    if warnings := len(result.warnings):
        words += f" The diagnostics give {warnings} warning{'s' * (warnings != 1)}."
    return words.strip()


def selectors_note(result: Result) -> str:
    """What part the selectors' paths had in the answer."""
    if result.settings.get("estimator") in ("selectors", "paper"):
        return "The selectors chose the structure. A group that shrinks to zero is left out."
    return "These had no part in the answer. They show what the paper's selectors make of the same data."


def is_of_pairs(result: Result) -> bool:
    """Whether the held-out runs are of the small output that a perturbation causes."""
    return result.detected is not None and any(x.sign != 1 for x in result.detected.runs.data.stretches)


def linear_answer(result: Result) -> str:
    """Why the answer is a linear model, if the detection says so."""
    return next((x.message for x in result.diagnostics if x.name == "linear" and not x.warning), "")


def other_diagnostics(result: Result) -> Sequence[Diagnostic]:
    """Those that have no place of their own in a report."""
    placed = ("linear", "excluded") if result.excluded else ("linear",)
    return [x for x in result.diagnostics if x.warning or x.name not in placed]


def signals(model: Model) -> list[str]:
    """The signals that have a name or a unit of the user's, such as "y: angle [rad]"."""
    described = {signal: describe_variable(model.labels, signal) for signal in model.variables.signals}
    return [words for signal, words in described.items() if words != signal]


def linear_terms(model: Model) -> list[LinearTerm]:
    slopes = model.coefficients(model.reference)
    half_widths = slopes.band()[1] - slopes.value
    return [
        LinearTerm(name, *to_precision(value, half_widths[model.variables.index(name)]))
        for name, value in model.structure.linear.items()
    ]


def parameters(estimates: Mapping[str, Estimate]) -> list[tuple[str, str, str]]:
    """Each one's name, its value, and the half width of its 95 % band."""
    return [
        (name, *to_precision(float(each.value), float(each.band()[1] - each.value)))
        for name, each in estimates.items()
    ]


def by_record(result: Result, parameters: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """The result's parameters, or its formula's. One that differs between records has an entry for each."""
    estimates = {}
    for name, estimate in parameters.items():
        if np.ndim(estimate.value) == 0:
            estimates[name] = estimate
            continue
        for number, each in enumerate(map(Estimate, estimate.value, estimate.deviation)):
            estimates[f"{name} in {record_name(result, number)}"] = each
    return estimates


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


def output_errors(measured: np.ndarray, simulated: np.ndarray | None) -> np.ndarray:
    """(outputs,): each one's RMS error over its standard deviation, on the samples that were measured."""
    found = []
    for column, y in enumerate(measured.reshape(len(measured), -1).T):
        run = np.full(len(y), np.nan) if simulated is None else simulated.reshape(len(y), -1)[:, column]
        known = np.isfinite(y) & np.isfinite(run)
        spread = y[known].std() if known.any() else 0.0
        found.append(np.sqrt(np.mean((run - y)[known] ** 2)) / spread if spread else np.nan)
    return np.array(found)


def validation_by_output(result: Result) -> str:
    """Each of several outputs' share of the held-out error."""
    check, names = result.validation, result.model.variables.signals[: result.model.variables.outputs]
    if check is None or check.simulated is None or len(names) == 1:
        return ""
    errors = zip(names, output_errors(check.measured, check.simulated), strict=True)
    parts = [f"{name} by {percent(error)}" for name, error in errors if np.isfinite(error)]
    return f"The held-out runs miss {', '.join(parts)}." if parts else ""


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
