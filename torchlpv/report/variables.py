"""A model's variables as rows of a table: what each is to the model, and the range that it covers."""

from dataclasses import dataclass

import numpy as np

from torchlpv.detection.result import Result
from torchlpv.model import Model
from torchlpv.model.labels import describe_variable
from torchlpv.model.state_model import StateModel
from torchlpv.report import wording


@dataclass(frozen=True)
class VariableRow:
    name: str  # with the user's own name and unit
    role: str
    span: str


def variable_rows(result: Result, model: Model) -> list[VariableRow]:
    """`model` is the result's state equations, or its equation in y for one output."""
    roles = _roles_in_state_equations(model) if isinstance(model, StateModel) else _roles_in_f(result, model)
    recorded, rows = _recorded_ranges(result), []
    for name, low, high in zip(
        model.variables.names, model.lower.tolist(), model.upper.tolist(), strict=True
    ):
        if name in recorded:
            span = "{:.3g} to {:.3g}".format(*recorded[name])
        elif model.held and low == high == 0:
            span = "none, since the input is held"
        else:
            span = f"about {low:.3g} to {high:.3g}"
        if name in roles:
            rows.append(VariableRow(describe_variable(model.labels, name), roles[name], span))
    return rows


def _recorded_ranges(result: Result) -> dict[str, tuple[float, float]]:
    """Each signal's fitted extremes. A model's box may be that of filtered signals, which overshoot."""
    if result.detected is None:
        return {}
    samples = np.concatenate([np.column_stack([x.y, x.u]) for x in result.detected.runs.data.stretches])
    columns = zip(result.model.variables.signals, samples.T, strict=True)
    return {name: (float(np.nanmin(values)), float(np.nanmax(values))) for name, values in columns}


def hidden_states(model: Model) -> list[str]:
    """The states that are neither an output nor a derivative of one."""
    equations = model._fitted().equations
    return [equations.states[j] for j in equations.hidden]


def _roles_in_f(result: Result, model: Model) -> dict[str, str]:
    """A coupled system's equation lists only the variables that it uses."""
    used = [name for name in model.variables.names if name not in model.structure.dropped]
    roles = dict.fromkeys(used, "in the known terms")
    roles |= {name: f"in {part}" for part in model.subfunctions.values() for name in part.variables}
    roles |= {x.variable: f"linear: {x.value} ± {x.half_width}" for x in wording.linear_terms(model)}
    for variable in model.variables.each:
        if variable.name in roles:
            roles[variable.name] += _lateness(variable.delay)
        elif model.variables.outputs == 1:
            roles[variable.name] = _absence(result, variable.name)
    return roles


def _absence(result: Result, name: str) -> str:
    """A variable is called absent only where the data was asked about it."""
    for decision in result.decisions:
        if decision.question == "present" and decision.variables == (name,):
            return f"absent ({wording.verdict(decision)})"
    return "not in the model"


def _roles_in_state_equations(model: StateModel) -> dict[str, str]:
    fitted = model._fitted()
    equations, signals = fitted.equations, model.variables.signals
    roles = dict.fromkeys(equations.states, "hidden state")
    for output, (state, *derivatives) in equations.measured.items():
        roles[equations.states[state]] = f"state, measured as {signals[output]}"
        roles |= {equations.states[j]: f"state, a derivative of {signals[output]}" for j in derivatives}
    for i, (each, delay) in enumerate(zip(equations.inputs, fitted.delays.tolist(), strict=True)):
        recorded = signals[model.variables.outputs + each.column]
        roles[each.name] = ("input" if each.name == recorded else f"the input {recorded}") + _lateness(delay)
        for order in range(1, equations.derivatives + 1):
            if (place := equations.position(i, order)) in equations.used:
                roles[equations.names[place]] = f"a derivative of {each.name}"
    return roles


def _lateness(delay: float) -> str:
    return f"; acts {delay:.4g} s late" if delay > 0 else ""
