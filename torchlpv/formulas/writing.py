"""A model's parts as text, LaTeX and SymPy."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import count

import numpy as np
import sympy

from torchlpv.expressions.graph import ZERO, Expression, parameter, variable
from torchlpv.expressions.symbolic import symbolic
from torchlpv.expressions.text import write
from torchlpv.fitting.parts import Closed
from torchlpv.formulas.formula import Formula
from torchlpv.model import Model
from torchlpv.model.estimates import Estimate
from torchlpv.structure import delayed
from torchlpv.variables import Variables

# A number is shown down to the first digit of its deviation, but with this many digits at least and at most.
FEWEST_DIGITS, MOST_DIGITS = 2, 8


def formula_of(
    model: Model,
    parts: Sequence[tuple[Closed, np.ndarray]],
    curves: Mapping[tuple[int, tuple[int, ...]], str],
) -> Formula:
    """From the closed `parts` with their parameters' deviations, and why the `curves` stayed.

    Those are the model's subfunctions, by output and block.
    """
    variables, (sides, estimates) = model.variables, _sides(model.variables, parts)
    texts, symbols = list(variables.names), [sympy.Symbol(name) for name in variables.names]
    typeset, stayed = [latex_name(name) for name in variables.names], {}
    for output, equation in enumerate(model.equations.values()):
        for name, subfunction in equation.subfunctions.items():
            block = tuple(map(variables.index, subfunction.variables))
            if (output, block) in curves:
                sides[output].insert(0, variable(len(texts)))
                stayed[name] = curves[output, block]
                texts.append(str(subfunction))
                typeset.append(rf"f_{{{name[1:]}}}\left({', '.join(typeset[j] for j in block)}\right)")
                symbols.append(sympy.Function(name)(*(symbols[j] for j in block)))
    shown = [rounded(float(each.value), float(each.deviation)) for each in estimates.values()]
    numbers = [sympy.Float(float(each.value)) for each in estimates.values()]
    lines, latex, expressions, forms = [], [], {}, {}
    for output, (name, structure) in enumerate(model.structures.items()):
        side, target = sum(sides[output], ZERO), variables.of_output(output).target
        lines.append(f"{target} = {write(side, texts, shown)}{delayed(structure.delays)}")
        late = list(typeset)
        for j, each in enumerate(variables.each):
            late[j] += rf"\left(t - {each.delay:.3g}\right)" * bool(each.delay)
        latex.append(f"{latex_name(target)} = {write(side, late, shown, latex=True)}")
        expressions[name] = symbolic(side, symbols, numbers)
        forms[name] = symbolic(side, symbols, [sympy.Symbol(each) for each in estimates])
    return Formula("\n".join(lines), " \\\\\n".join(latex), expressions, forms, estimates, model, stayed)


def _sides(
    variables: Variables, parts: Sequence[tuple[Closed, np.ndarray]]
) -> tuple[list[list[Expression]], dict[str, Estimate]]:
    """Each output's terms, in the order of their variables, and their parameters, named c1, c2, … in turn."""
    sides: list[list[Expression]] = [[] for _ in range(variables.outputs)]
    given: list[tuple[str | None, Estimate]] = []
    for part, deviations in parts:
        own = [parameter(len(given) + i) for i in range(len(part.values))]
        names = part.names if part.known else [None] * len(own)
        given += zip(names, map(Estimate, part.values, deviations), strict=True)
        for output, expression in part.expressions.items():
            whole = expression.substituted("parameter", own)
            sides[output] += [whole] if part.known else _terms(whole)
    sides = [
        sorted(side, key=lambda term: (max(term.variables, default=math.inf), len(term.variables)))
        for side in sides
    ]
    order = list(dict.fromkeys(i for side in sides for term in side for i in term.parameters))
    renumbered = [parameter(order.index(i)) if i in order else ZERO for i in range(len(given))]
    fresh = (f"c{n}" for n in count(1) if all(f"c{n}" != name for name, _ in given))
    estimates = {given[i][0] or next(fresh): given[i][1] for i in order}
    return [[term.substituted("parameter", renumbered) for term in side] for side in sides], estimates


def _terms(whole: Expression) -> list[Expression]:
    """Those of a sum, with no bracket multiplied out."""
    if whole.operation == "add":
        return [term for argument in whole.arguments for term in _terms(argument)]
    return [whole] * (whole != ZERO)


def rounded(value: float, deviation: float) -> str:
    """The value down to the first digit of its deviation."""
    digits = MOST_DIGITS
    if value and 0 < deviation < math.inf:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(deviation)) + 1
    return f"{value:#.{min(max(digits, FEWEST_DIGITS), MOST_DIGITS)}g}".rstrip(".")


def latex_name(name: str) -> str:
    r"""`d2y1` is \ddot{y}_{1}."""
    found = re.fullmatch(r"(d\d*)?([yu])(\d*)", name)
    if found is None:
        return rf"\mathrm{{{name.replace('_', chr(92) + '_')}}}"
    prefix, letter, index = found.groups("")
    dotted = {"": letter, "d": rf"\dot{{{letter}}}", "d2": rf"\ddot{{{letter}}}"}
    return dotted.get(prefix, f"{letter}^{{({prefix[1:]})}}") + f"_{{{index}}}" * bool(index)
