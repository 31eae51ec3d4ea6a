"""The parts of an equation in y as text, LaTeX and SymPy."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy

from torchlpv.expressions.graph import ZERO, Expression, parameter, variable
from torchlpv.expressions.symbolic import symbolic
from torchlpv.expressions.text import write
from torchlpv.formulas.formula import Formula
from torchlpv.formulas.notation import fresh_names, rounded
from torchlpv.formulas.refit import EstimatedPart
from torchlpv.model import Model
from torchlpv.model.estimates import Estimate
from torchlpv.structure import delayed
from torchlpv.variables import latex_name

# What identifies a curve: its output, and the positions of its variables.
OutputAndBlock = tuple[int, tuple[int, ...]]


class _Number(NamedTuple):
    """One parameter: the `name` that the user gave it, if any, and its digits as they are `shown`."""

    name: str | None
    estimate: Estimate
    shown: str


def formula_of(
    model: Model, parts: Sequence[EstimatedPart], reasons: Mapping[OutputAndBlock, str]
) -> Formula:
    """The formula of a model that is the sum of the closed `parts` and of some curves.

    `reasons` says why each of those stayed, by its output and its block.
    """
    variables = model.variables
    sides, numbers = _sides(variables.outputs, parts)
    texts = list(variables.names)
    typeset = [latex_name(name) for name in variables.names]
    symbols = [sympy.Symbol(name) for name in variables.names]
    # A curve is written as one more variable.
    stayed = {}
    for output, equation in enumerate(model.equations.values()):
        for name, subfunction in equation.subfunctions.items():
            block = tuple(map(variables.index, subfunction.variables))
            if (output, block) in reasons:
                sides[output].insert(0, variable(len(texts)))
                stayed[name] = reasons[output, block]
                texts.append(str(subfunction))
                typeset.append(rf"f_{{{name[1:]}}}\left({', '.join(typeset[j] for j in block)}\right)")
                symbols.append(sympy.Function(name)(*(symbols[j] for j in block)))
    for j, each in enumerate(variables.each):
        if each.delay:
            typeset[j] += rf"\left(t - {each.delay:.3g}\right)"

    fresh = fresh_names({number.name for number in numbers})
    estimates = {number.name or next(fresh): number.estimate for number in numbers}
    shown = [number.shown for number in numbers]
    values = [sympy.Float(float(each.value)) for each in estimates.values()]
    lines, latex, expressions, forms = [], [], {}, {}
    for output, (name, structure) in enumerate(model.structures.items()):
        side, target = sum(sides[output], ZERO), variables.of_output(output).target
        lines.append(f"{target} = {write(side, texts, shown)}{delayed(structure.delays)}")
        latex.append(f"{latex_name(target)} = {write(side, typeset, shown, latex=True)}")
        expressions[name] = symbolic(side, symbols, values)
        forms[name] = symbolic(side, symbols, [sympy.Symbol(each) for each in estimates])
    return Formula("\n".join(lines), " \\\\\n".join(latex), expressions, forms, estimates, model, stayed)


def text_of(estimated: EstimatedPart, variables: Sequence[str]) -> str:
    """A part of one output's f, with its terms and its digits as they are in the whole formula."""
    (output,) = estimated.part.outputs
    sides, numbers = _sides(output + 1, [estimated])
    return write(sum(sides[output], ZERO), variables, [number.shown for number in numbers])


def _sides(outputs: int, parts: Sequence[EstimatedPart]) -> tuple[list[list[Expression]], list[_Number]]:
    """Each output's terms in the order of their variables, and their parameters in order of appearance."""
    sides: list[list[Expression]] = [[] for _ in range(outputs)]
    numbers = list[_Number]()
    for estimated in parts:
        part = estimated.part
        own = [parameter(len(numbers) + i) for i in range(len(part.values))]
        for i, value in enumerate(part.values):
            estimate = Estimate(value, estimated.deviations[i])
            shown = rounded(float(value), float(estimated.conditional[i]))
            numbers.append(_Number(part.names[i] if part.known else None, estimate, shown))
        for output, expression in part.expressions.items():
            whole = expression.substituted("parameter", own)
            sides[output] += [whole] if part.known else _terms(whole)
    for side in sides:
        side.sort(key=lambda term: (max(term.variables, default=math.inf), len(term.variables)))
    order = list(dict.fromkeys(i for side in sides for term in side for i in term.parameters))
    renumbered = [parameter(order.index(i)) if i in order else ZERO for i in range(len(numbers))]
    sides = [[term.substituted("parameter", renumbered) for term in side] for side in sides]
    return sides, [numbers[i] for i in order]


def _terms(whole: Expression) -> list[Expression]:
    """The terms of a sum, with no bracket multiplied out."""
    if whole.operation == "add":
        return [term for argument in whole.arguments for term in _terms(argument)]
    return [] if whole == ZERO else [whole]
