"""A model's variables as rows of a table: what each is to the model, and the range that it covers."""

from dataclasses import dataclass

from torchlpv.model import Model
from torchlpv.model.labels import describe_variable
from torchlpv.model.state_model import StateModel
from torchlpv.report import wording


@dataclass(frozen=True)
class VariableRow:
    name: str  # with the user's own name and unit
    role: str
    span: str


def variable_rows(model: Model) -> list[VariableRow]:
    """The variables of state equations, or of one output's equation in y."""
    roles = _roles_in_state_equations(model) if isinstance(model, StateModel) else _roles_in_f(model)
    ranges = zip(model.variables.names, model.lower.tolist(), model.upper.tolist(), strict=True)
    return [
        VariableRow(describe_variable(model.labels, name), roles[name], f"{low:.3g} to {high:.3g}")
        for name, low, high in ranges
        if name in roles
    ]


def hidden_states(model: Model) -> list[str]:
    """The states that are neither an output nor a derivative of one."""
    equations = model._fitted().equations
    return [equations.states[j] for j in equations.hidden]


def _roles_in_f(model: Model) -> dict[str, str]:
    """A coupled system's equation lists only the variables that it uses."""
    roles = {name: f"in {part}" for part in model.subfunctions.values() for name in part.variables}
    roles |= {x.variable: f"linear: {x.value} ± {x.half_width}" for x in wording.linear_terms(model)}
    for variable in model.variables.each:
        if variable.name in roles:
            roles[variable.name] += _lateness(variable.delay)
        elif model.variables.outputs == 1:
            roles[variable.name] = "absent"
    return roles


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
