"""What the names in the user's statements mean: states, inputs, outputs, parameters and unknown functions."""

import ast
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from torchlpv.errors import SettingError
from torchlpv.expressions.graph import (
    ZERO,
    Expression,
    apply,
    parameter,
    replaced,
    rewritten,
    spline,
    variable,
)
from torchlpv.expressions.parser import RESERVED
from torchlpv.expressions.splines import Knots, TensorSpline
from torchlpv.model.state_equations import Input
from torchlpv.proposals.written.statements import HOW_TO_WRITE, Statement, statements_of
from torchlpv.variables import MAX_DERIVATIVE, derivative_name, signal_names

# Names that are meant as the data's signals, and names that are meant as states unless they have a start.
_LIKE_A_SIGNAL = re.compile(r"(d\d*)?[yu]([1-9]\d*)?")
_LIKE_A_STATE = re.compile(r"(d\d*)?x([1-9]\d*)?")
# Other programs know these functions. Learned as curves, they would silently mean something else.
_FOREIGN_FUNCTIONS = {
    *("asin", "acos", "arcsin", "arccos", "atan2", "arctan2", "asinh", "acosh", "atanh", "sec", "cot"),
    *("sinc", "der", "integral", "delay"),
    *("log10", "log2", "log1p", "expm1", "pow", "sqr", "cbrt", "hypot", "fabs", "erf", "sigmoid", "relu"),
    *("floor", "ceil", "round", "mod", "clip", "heaviside", "step", "maximum", "minimum", "signum", "diff"),
}
_ANY_KNOTS = Knots((0.0, 1.0))


@dataclass(frozen=True)
class UnknownFunction:
    """A function to learn. `arguments` are names for those of its first use, and `uses` has every use's."""

    name: str
    arguments: tuple[str, ...]
    uses: tuple[tuple[Expression, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class WrittenEquations:
    """The user's equations, laid out as `StateEquations` are, but with no scales and no curves yet.

    Each use of `functions[i]` is a spline node whose `first` is i.
    """

    statements: tuple[Statement, ...]
    states: tuple[str, ...]
    inputs: tuple[Input, ...]
    columns: int
    derivatives: int
    rates: tuple[Expression, ...]
    outputs: tuple[Expression, ...]
    parameters: tuple[str, ...]
    functions: tuple[UnknownFunction, ...]
    definitions: Mapping[Statement, Expression]  # each after those that it uses
    guesses: Mapping[str, float]  # from the lines `name ~ value`
    first_values: Mapping[str, float]  # from the lines `name(0) = value`

    @property
    def text(self) -> str:
        """One statement to a line, without comments and guesses."""
        return "\n".join(each.text for each in self.statements if each.kind != "guess")


def read_equations(text: str, outputs: int, inputs: int, started: Collection[str] = ()) -> WrittenEquations:
    """The equations for data with that many outputs and inputs. The names that are `started` have a start."""
    return _Reader(statements_of(text), outputs, inputs, started).equations()


def _split(name: str) -> tuple[int, str]:
    """(2, "x") for d2x, and (0, "k") for k."""
    found = re.fullmatch(r"d([1-9]?)([^\W\d]\w*)", name)
    return (int(found[1] or 1), found[2]) if found else (0, name)


class _Reader:
    def __init__(
        self, statements: Sequence[Statement], outputs: int, inputs: int, started: Collection[str]
    ) -> None:
        self.statements, self.outputs, self.inputs = (
            statements,
            signal_names("y", outputs),
            signal_names("u", inputs),
        )
        self.started = {*started, *(x.name for x in statements if x.kind == "guess")}
        self.used = {name for each in statements for name in each.names}
        self.defined: dict[str, Statement] = {}
        self.states: list[str] = []
        self.rate_of: dict[str, str] = {}  # the name of each state's rate
        self.parameters: list[str] = []
        self.functions: dict[str, UnknownFunction] = {}
        # Each input's column with its dead time, and then each variable that one of them gives.
        self.arrivals: list[tuple[int, Expression]] = []
        self.input_variables: list[tuple[int, int]] = []
        self.values: dict[Statement, Expression] = {}
        self.open: list[Statement] = []  # the definitions that are being built
        for statement in statements:
            if statement.kind == "definition":
                self._define(statement)

    def equations(self) -> WrittenEquations:
        for name in self.outputs:
            if name not in self.defined and name not in self.states:
                raise SettingError(
                    f"The equations do not give the output {name}. The data has {', '.join(self.outputs)}. "
                    f"Add a line {name} = …, or make it a state with d{name} = …."
                )
        for statement in self.defined.values():
            self._value(statement)
        rates = [self._meaning(self.rate_of[name]) for name in self.states]
        outputs = [self._meaning(name) for name in self.outputs]
        self._require_all_used()
        # The inputs' variables get their final places, now that the highest derivative is known.
        order, top = len(self.states), max((n for _, n in self.input_variables), default=0)
        arrivals = sorted(range(len(self.arrivals)), key=lambda i: self.arrivals[i][0])
        moves = {
            variable(order + place): variable(order + arrivals.index(arrival) * (top + 1) + n)
            for place, (arrival, n) in enumerate(self.input_variables)
        }

        def final(expressions: Collection[Expression]) -> tuple[Expression, ...]:
            return tuple(rewritten(replaced(list(expressions), moves), _without_negative_roots))

        return WrittenEquations(
            statements=tuple(self.statements),
            states=tuple(self.states),
            inputs=self._named_inputs([self.arrivals[i] for i in arrivals]),
            columns=len(self.inputs),
            derivatives=top,
            rates=final(rates),
            outputs=final(outputs),
            parameters=tuple(self.parameters),
            functions=tuple(replace(x, uses=tuple(map(final, x.uses))) for x in self.functions.values()),
            definitions=dict(zip(self.values, final(self.values.values()), strict=True)),
            guesses=self._numbers("guess", [*self.parameters, *self.states], "parameter or state"),
            first_values=self._numbers("first value", self.states, "state"),
        )

    def _define(self, statement: Statement) -> None:
        """Note a definition. `dx = …` makes x a state if x is used anywhere, so `drag = …` makes none."""
        name, (order, base) = statement.name, _split(statement.name)
        if base in self.inputs:
            raise statement.left.error(f"{base} is an input, which the data gives", "Choose another name.")
        chain = [derivative_name(base, n) for n in range(order)]
        if not (base in self.outputs or self.used.intersection(chain)) or base in RESERVED or base == "t":
            chain = []
        if (
            _LIKE_A_SIGNAL.fullmatch(name)
            and base not in self.outputs
            and not chain
            and name not in self.used
        ):
            raise statement.left.error(f"the data has no {base}", self._signals_remedy())
        for taken in (name, *chain):
            if taken in self.defined or taken in self.states:
                raise statement.left.error(
                    f"an earlier line already gives {taken}", "Give each name, and each state's rate, once."
                )
        self.defined[name] = statement
        self.states += chain
        self.rate_of |= zip(chain, [*chain[1:], name], strict=False)

    def _signals_remedy(self) -> str:
        return f"Its signals are {', '.join(self.outputs + self.inputs)}. Use those, or choose another name."

    def _meaning(self, name: str) -> Expression:
        """The value of a state or of a defined name."""
        return variable(self.states.index(name)) if name in self.states else self._value(self.defined[name])

    def _value(self, statement: Statement) -> Expression:
        if statement not in self.values:
            self.open.append(statement)
            self.values[statement] = statement.build(self._named, self._called)
            self.open.pop()
        return self.values[statement]

    def _named(self, node: ast.Name) -> Expression:
        name, statement, (order, base) = node.id, self.open[-1], _split(node.id)
        if self.defined.get(name) in self.open:
            loop = [each.name for each in self.open[self.open.index(self.defined[name]) :]]
            as_state = "" if name in self.rate_of.values() else f", or make it a state with d{name} = …"
            raise statement.error(
                node,
                f"the definitions go round in a loop: {' needs '.join([*loop, name])}",
                f"Solve them for {name}{as_state}.",
            )
        if name in self.states or name in self.defined:
            return self._meaning(name)
        if base in self.inputs and order <= MAX_DERIVATIVE:
            return self._input(base, order, ZERO)
        if name in self.functions:
            raise statement.error(
                node, f"{name} is used as a function too", "Give it its arguments, or rename it."
            )
        if name == "t":
            remedy = "Use it only for a dead time, as in u(t - lag). For a clock, add the state dclock = 1."
            raise statement.error(node, "t is the time, which the equations may not depend on", remedy)
        if order > 0 and base in self.states and name not in self.started:
            remedy = f"Solve the equation of {base} for {name}. If it is a parameter, give it a start."
            raise statement.error(node, f"{name} is a higher derivative than any line gives", remedy)
        is_rate = order > 0 and (base in self.used or base in self.states or base in self.outputs)
        if _LIKE_A_SIGNAL.fullmatch(name) and not is_rate and base not in self.outputs:
            raise statement.error(node, f"the data has no {base}", self._signals_remedy())
        if (is_rate or _LIKE_A_STATE.fullmatch(name)) and name not in self.started:
            rate = derivative_name(base, order + 1)
            remedy = f"Add a line {rate} = …. If {name} is a parameter, give it a start or another name."
            raise statement.error(node, f"{name} is named like a state, but no line gives its rate", remedy)
        if name not in self.parameters:
            self.parameters.append(name)
        return parameter(self.parameters.index(name))

    def _called(self, node: ast.Call) -> Expression:
        name, statement = ast.unparse(node.func), self.open[-1]
        order, base = _split(name)
        if base in self.inputs and order <= MAX_DERIVATIVE:
            return self._input(base, order, self._dead_time(node))
        if name in (*self.states, *self.defined, *self.parameters, "pi", "t") or _LIKE_A_SIGNAL.fullmatch(
            name
        ):
            remedy = f"Write {name} alone, or {name}*(…) for a product. Only an input can be delayed."
            raise statement.error(node, f"{name} is no function", remedy)
        if name.lower() in RESERVED | _FOREIGN_FUNCTIONS:
            remedy = f"{HOW_TO_WRITE} For a curve to learn, choose another name."
            raise statement.error(node, f"there is no function {name}", remedy)
        arguments = tuple(statement.build(self._named, self._called, part) for part in node.args)
        shown = [x.id if isinstance(x, ast.Name) else f"argument{i + 1}" for i, x in enumerate(node.args)]
        known = self.functions.setdefault(name, UnknownFunction(name, tuple(shown)))
        is_repeated = len(set(arguments)) < len(arguments) or len(set(shown)) < len(shown)
        if len(arguments) != len(known.arguments) or len(arguments) not in (1, 2) or is_repeated:
            remedy = "Give an unknown function one argument or two different ones, and as many at every use."
            raise statement.error(node, f"{name} cannot take these arguments", remedy)
        if not all(argument.varies for argument in arguments):
            raise statement.error(
                node, f"an argument of {name} never changes", f"For a product, write {name}*(…)."
            )
        self.functions[name] = replace(known, uses=(*known.uses, arguments))
        return spline(
            TensorSpline((_ANY_KNOTS,) * len(arguments), list(self.functions).index(name)), *arguments
        )

    def _dead_time(self, node: ast.Call) -> Expression:
        """The lag in u(t - lag)."""
        statement, lags = self.open[-1], []
        time = node.args[0] if len(node.args) == 1 else node
        while isinstance(time, ast.BinOp) and isinstance(time.op, ast.Sub):
            lags.append(statement.build(self._named, self._called, time.right))
            time = time.left
        lag = sum(lags, ZERO)
        negative = lag.operation == "number" and lag.value < 0
        if not (isinstance(time, ast.Name) and time.id == "t") or lag.varies or negative:
            name = ast.unparse(node.func)
            remedy = (
                f"Write {name}(t - lag), with a positive number or parameters for the lag, or {name}*(…)."
            )
            raise statement.error(node, f"this is no constant dead time of {name}", remedy)
        return lag

    def _input(self, name: str, order: int, delay: Expression) -> Expression:
        arrival = self.inputs.index(name), delay
        if arrival not in self.arrivals:
            self.arrivals.append(arrival)
        key = self.arrivals.index(arrival), order
        if key not in self.input_variables:
            self.input_variables.append(key)
        return variable(len(self.states) + self.input_variables.index(key))

    def _named_inputs(self, arrivals: Sequence[tuple[int, Expression]]) -> tuple[Input, ...]:
        """An input that arrives at several times is u, then u_2, and so on."""
        found = list[Input]()
        for column, delay in arrivals:
            earlier = sum(each.column == column for each in found)
            found.append(Input(self.inputs[column] + (f"_{earlier + 1}" if earlier else ""), column, delay))
        return tuple(found)

    def _require_all_used(self) -> None:
        for name, statement in self.defined.items():
            if name not in (*self.used, *self.outputs, *self.rate_of.values()):
                order, base = _split(name)
                cause = f"no equation uses {name}" + (f", or a state {base}" if order else "")
                raise statement.left.error(cause, "Check the spelling, or remove the line.")

    def _numbers(self, kind: str, allowed: Sequence[str], what: str) -> dict[str, float]:
        found = {}
        for statement in (x for x in self.statements if x.kind == kind):
            if statement.name not in allowed or statement.name in found:
                cause = f"has a {kind} already" if statement.name in found else f"is no {what}"
                raise statement.left.error(
                    f"{statement.name} {cause}", "Check the spelling, or remove the line."
                )
            found[statement.name] = statement.number()
        return found


def _without_negative_roots(node: Expression) -> Expression:
    """A root of a negative value counts as zero, as for a tank that has run dry."""
    if node.operation not in ("sqrt", "power") or not node.arguments[0].varies:
        return node
    base, *exponent = node.arguments
    if exponent and exponent[0].operation == "number" and exponent[0].value.is_integer():
        return node
    return apply(node.operation, apply("maximum", base, 0.0), *exponent)
