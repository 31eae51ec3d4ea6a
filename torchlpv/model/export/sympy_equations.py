"""The model's equations in SymPy, with their numbers, and from there as text and as LaTeX."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy
from sympy.utilities.lambdify import implemented_function

from torchlpv.bases import Basis
from torchlpv.bases.closed_forms import ClosedForm, is_known
from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import Expression
from torchlpv.expressions.symbolic import symbolic
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.function import reference_point, structure_of
from torchlpv.model.parameters import Parameters
from torchlpv.model.subfunction import Subfunction
from torchlpv.model.weighted_terms import array, placed, sum_of_terms, units_of
from torchlpv.variables import derivative_name, derivative_of, latex_name, signal_names

# Text and LaTeX show this many digits of each number. The expressions keep all.
DIGITS = 6


def right_sides(
    definition: Parameters | FittedEquations, curves: Mapping[str, Subfunction]
) -> dict[str, Any]:
    """Each equation's right side, by its left side. A curve is a function that `lambdify` can evaluate."""
    if isinstance(definition, Parameters):
        return {part.variables.target: _in_y(part, curves) for part in definition.equations}
    equations = definition.equations
    functions = {x.spline.first: implemented_function(x.name, curves[x.name]) for x in equations.curves}
    outputs = enumerate(signal_names("y", len(equations.outputs)))
    left = [derivative_of(equations.states[j]) for j in equations.driven]
    left += [name for i, name in outputs if i not in equations.measured]
    sides = dict(zip(left, equations.functions, strict=True))
    # A state may be another's rate, or an output, under a name of its own. That takes an equation too.
    aliases = {derivative_of(equations.states[j]): equations.rates[j] for j in equations.successors}
    aliases |= dict(zip(signal_names("y", len(equations.outputs)), equations.outputs, strict=True))
    sides |= {name: side for name, side in aliases.items() if name not in equations.states}
    return {
        name: _with_numbers(side, equations.names, definition.values, functions)
        for name, side in sides.items()
    }


def _with_numbers(side: Expression, names: Sequence[str], values: Any, curves: Any = None) -> Any:
    return symbolic(side, list(map(sympy.Symbol, names)), list(map(sympy.Float, values.tolist())), curves)


def _in_y(equation: Parameters, subfunctions: Mapping[str, Subfunction]) -> Any:
    """A subfunction keeps its name if it holds a spline or a straight tail. Any other is written out."""
    names, weights, reference = (
        equation.variables.names,
        array(equation.weights),
        array(reference_point(equation)),
    )
    terms, found = placed(equation.terms), sympy.Integer(0)

    def summed(some: Sequence[tuple[Basis, int]]) -> Expression:
        return sum_of_terms(tuple(some), equation.target_scale, *units_of(equation))

    own = (f"f{equation.first_block + i}" for i in range(len(structure_of(equation).blocks)))
    for curve in (subfunctions[name] for name in own):
        block = set(map(names.index, curve.variables))
        inside = [x for x in terms if x[0].variables and set(x[0].variables) <= block and not is_known(x[0])]
        learned = summed([x for x in inside if not isinstance(x[0], ClosedForm)])
        if any(node.operation in ("spline", "maximum", "minimum") for node in learned.nodes()):
            found += implemented_function(curve.name, curve)(*map(sympy.Symbol, curve.variables))
            found += values_at([summed(inside)], reference[None], weights).item()
            terms = tuple(x for x in terms if x not in inside)
    for term in terms:
        written = _with_numbers(summed([term]), names, weights)
        found += written if isinstance(term[0], ClosedForm) else sympy.expand(written)
    return found


def as_text(sides: Mapping[str, Any]) -> str:
    """A line for each equation."""
    return "\n".join(
        f"{left} = {sympy.sstr(_rounded(side), full_prec=False)}" for left, side in sides.items()
    )


def as_latex(sides: Mapping[str, Any], fitted: FittedEquations) -> str:
    """The same. A late input shows its dead time."""
    equations = fitted.equations
    names = {name: latex_name(name) for name in equations.names}
    signals = signal_names("u", equations.columns)
    for i, (each, delay) in enumerate(zip(equations.inputs, fitted.delays.tolist(), strict=True)):
        for n in range(equations.derivatives + 1 if delay else 0):
            now = latex_name(derivative_name(signals[each.column], n))
            names[equations.names[equations.position(i, n)]] = f"{now}(t - {delay:.{DIGITS}g})"
    symbols = {sympy.Symbol(name): text for name, text in names.items()}
    return " \\\\\n".join(
        f"{latex_name(left)} = {sympy.latex(_rounded(side), symbol_names=symbols)}"
        for left, side in sides.items()
    )


def _rounded(side: Any) -> Any:
    return side.xreplace({x: sympy.Float(x, DIGITS) for x in side.atoms(sympy.Float)})
