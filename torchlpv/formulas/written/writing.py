"""Fitted state equations as text, LaTeX and SymPy, line by line as the user wrote them."""

import ast
from collections.abc import Mapping

import numpy as np
import sympy

from torchlpv.expressions.graph import Expression, parameter, spline, variable
from torchlpv.expressions.splines import Knots, TensorSpline
from torchlpv.expressions.symbolic import symbolic
from torchlpv.expressions.text import write
from torchlpv.formulas.formula import Formula
from torchlpv.formulas.notation import conditional_deviations, rounded
from torchlpv.model.estimates import Estimate
from torchlpv.model.state_model import StateModel
from torchlpv.proposals.written.statements import Statement, statements_of
from torchlpv.variables import latex_name


def shown_numbers(model: StateModel, estimates: Mapping[str, Estimate]) -> dict[str, str]:
    """The digits of each parameter that has one value. One that differs between records has none."""
    fitted = model._fitted()
    names = fitted.equations.parameters
    deviations = conditional_deviations(fitted.spread, range(len(names)))
    return {
        name: rounded(float(estimates[name].value), deviation)
        for name, deviation in zip(names, deviations.tolist(), strict=True)
        if np.ndim(estimates[name].value) == 0
    }


def formula_of(model: StateModel, estimates: Mapping[str, Estimate], reasons: Mapping[str, str]) -> Formula:
    """The model's equations with their numbers. `reasons` says why each of its curves stayed."""
    shown = shown_numbers(model, estimates)
    reader = _LineReader(list(shown))
    digits = list(shown.values())
    values = [sympy.Float(float(estimates[name].value)) for name in shown]
    lines, latex, expressions, forms = [], [], {}, {}
    for statement in statements_of(model.equation):
        side = reader.right_side(statement)
        left, left_latex = statement.name, latex_name(statement.name)
        if statement.kind == "first value":
            left, left_latex = f"{left}(0)", rf"{left_latex}\left(0\right)"
        lines.append(f"{left} = {write(side, reader.signals, digits, curves=reader.functions)}")
        signals, functions = (list(map(latex_name, names)) for names in (reader.signals, reader.functions))
        latex.append(f"{left_latex} = {write(side, signals, digits, latex=True, curves=functions)}")
        if statement.kind == "definition":
            symbols = list(map(sympy.Symbol, reader.signals))
            calls = dict(enumerate(map(sympy.Function, reader.functions)))
            expressions[left] = symbolic(side, symbols, values, calls)
            forms[left] = symbolic(side, symbols, list(map(sympy.Symbol, shown)), calls)
    text = "\n".join(lines)
    return Formula(text, " \\\\\n".join(latex), expressions, forms, dict(estimates), model, dict(reasons))


class _LineReader:
    """Reads right sides without resolving any name, so that each line keeps its own form.

    A name that is none of the `parameters` becomes the variable at its place in `signals`. A call of a curve,
    or of a late input as in u(t - lag), becomes a spline whose first weight is its place in `functions`.
    """

    def __init__(self, parameters: list[str]) -> None:
        self.parameters = parameters
        self.signals: list[str] = []
        self.functions: list[str] = []

    def right_side(self, statement: Statement) -> Expression:
        def named(node: ast.Name) -> Expression:
            if node.id in self.parameters:
                return parameter(self.parameters.index(node.id))
            return variable(_place(node.id, self.signals))

        def called(node: ast.Call) -> Expression:
            arguments = [statement.build(named, called, argument) for argument in node.args]
            axes = (Knots((0.0, 1.0)),) * len(arguments)
            return spline(TensorSpline(axes, _place(ast.unparse(node.func), self.functions)), *arguments)

        return statement.build(named, called)


def _place(name: str, names: list[str]) -> int:
    """Where the name is in the list, which it joins if it is new."""
    if name not in names:
        names.append(name)
    return names.index(name)
