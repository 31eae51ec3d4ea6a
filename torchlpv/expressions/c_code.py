"""Expressions as C99 that needs only <math.h>."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from torchlpv.expressions.graph import Expression, nodes_of
from torchlpv.expressions.machine_code import LARGEST_PRODUCT
from torchlpv.expressions.splines import SPLINE_DEGREE, TensorSpline

# C for an operation on the arguments {0} and {1}. Any other operation has a function of its own name.
_FORMS = {
    "add": "{0} + {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "power": "pow({0}, {1})",
    "maximum": "{0} < {1} ? {1} : {0}",
    "minimum": "{0} > {1} ? {1} : {0}",
    "arctan": "atan({0})",
    "abs": "fabs({0})",
    "sign": "{0} > 0.0 ? 1.0 : {0} < 0.0 ? -1.0 : 0.0",
    "saturation": "{0} > 1.0 ? 1.0 : {0} < -1.0 ? -1.0 : {0}",
    "deadzone": "{0} > 1.0 ? {0} - 1.0 : {0} < -1.0 ? {0} + 1.0 : 0.0",
}

_PIECE = """\
/* The polynomial piece that holds x. The first and the last are straight lines, which go on for ever. */
static int piece_of(const double *origins, int pieces, double x)
{
    int piece = 0;
    while (pieces > 1) {
        const int half = pieces / 2;
        piece += origins[piece + half] <= x ? half : 0;
        pieces -= half;
    }
    return piece;
}"""

_BASIS = """\
/* The four B-splines that are not zero at x. Returns the number of the first. */
static int basis_at(const double *origins, const double *table, int pieces, double x, double *basis)
{
    const int piece = piece_of(origins, pieces, x);
    const double offset = x - origins[piece], *c = table + 16 * piece;
    for (int b = 0; b < 4; b++)
        basis[b] = c[b] + offset * (c[4 + b] + offset * (c[8 + b] + offset * c[12 + b]));
    return piece == 0 ? 0 : piece == pieces - 1 ? piece - 2 : piece - 1;
}"""


def literal(value: float) -> str:
    """The number, to its last bit."""
    if math.isnan(value):
        return "NAN"
    return repr(float(value)).replace("inf", "HUGE_VAL")


def initialiser(values: Sequence[float] | np.ndarray) -> str:
    """The braces that fill an array. C has no empty array, so an empty one gets a zero."""
    text = ", ".join(map(literal, np.ravel(values).tolist() or [0.0]))
    lines = textwrap.wrap(text, 104, break_on_hyphens=False)
    return f"{{{text}}}" if len(lines) == 1 else "{\n    " + "\n    ".join(lines) + "\n}"


class CWriter:
    """Writes the bodies of functions, and collects the tables and static functions that they call."""

    def __init__(self, parameters: np.ndarray) -> None:
        self._parameters = parameters
        self._definitions: list[str] = []
        self._tables: dict[bytes, str] = {}
        self._splines: dict[TensorSpline, str] = {}

    @property
    def definitions(self) -> str:
        """What must stand before the bodies that have been written."""
        return "\n\n".join(self._definitions)

    def body(self, assignments: Mapping[str, Expression], variables: Sequence[str]) -> str:
        """Statements that assign each expression to its target. `variables` holds the C for each variable."""
        names: dict[Expression, str] = {}
        lines: list[str] = []
        for node in nodes_of(assignments.values()):
            if node.operation == "variable":
                names[node] = variables[node.value]
            elif not node.arguments:
                text = literal(node.value if node.operation == "number" else self._parameters[node.value])
                names[node] = f"({text})" if text.startswith("-") else text
            else:
                names[node] = f"t{len(lines)}"
                value = self._operation(node, [names[argument] for argument in node.arguments])
                lines.append(f"const double {names[node]} = {value};")
        lines += [f"{target} = {names[expression]};" for target, expression in assignments.items()]
        return "\n".join(f"    {line}" for line in lines)

    def _operation(self, node: Expression, arguments: Sequence[str]) -> str:
        if node.operation == "spline":
            return f"{self._spline(node.value)}({', '.join(arguments)})"
        exponent = node.arguments[-1]
        is_power = node.operation == "power" and exponent.operation == "number"
        if is_power and exponent.value.is_integer() and 0 < abs(exponent.value) <= LARGEST_PRODUCT:
            factors = " * ".join([arguments[0]] * int(abs(exponent.value)))
            return factors if exponent.value > 0 else f"1.0 / ({factors})"
        return _FORMS.get(node.operation, node.operation + "({0})").format(*arguments)

    def _define(self, text: str) -> None:
        if text not in self._definitions:
            self._definitions.append(text)

    def _table(self, kind: str, values: np.ndarray) -> str:
        key = np.ascontiguousarray(values, float).tobytes()
        if key not in self._tables:
            name = self._tables[key] = f"{kind}{len(self._tables)}"
            self._define(f"static const double {name}[{values.size}] = {initialiser(values)};")
        return self._tables[key]

    def _spline(self, shape: TensorSpline) -> str:
        if shape not in self._splines:
            self._define(_PIECE)
            lines = self._curve(shape) if len(shape.axes) == 1 else self._surface(shape)
            name = self._splines[shape] = f"spline{len(self._splines)}"
            arguments = ", ".join(f"double x{axis}" for axis in range(len(shape.axes)))
            self._define("\n    ".join([f"static double {name}({arguments})\n{{", *lines]) + "\n}")
        return self._splines[shape]

    def _curve(self, shape: TensorSpline) -> list[str]:
        (knots,) = shape.axes
        origins = self._table("origins", knots.origins)
        cubics = self._table("cubics", shape.polynomials(self._parameters))
        return [
            f"const int piece = piece_of({origins}, {len(knots.origins)}, x0);",
            f"const double offset = x0 - {origins}[piece], *c = {cubics} + 4 * piece;",
            "return c[0] + offset * (c[1] + offset * (c[2] + offset * c[3]));",
        ]

    def _surface(self, shape: TensorSpline) -> list[str]:
        self._define(_BASIS)
        sizes, last = [knots.size for knots in shape.axes], len(shape.axes) - 1
        strides = [math.prod(sizes[axis + 1 :]) for axis in range(last + 1)]
        lines = [f"const double *w = {self._table('weights', self._parameters[shape.weights])};"]
        lines.append(f"double {', '.join(f'b{axis}[4]' for axis in range(last + 1))}, sum = 0.0;")
        for axis, (knots, derivative) in enumerate(zip(shape.axes, shape.derivatives, strict=True)):
            origins, table = (
                self._table("origins", knots.origins),
                self._table("basis", knots.pieces(derivative)),
            )
            first = f"basis_at({origins}, {table}, {len(knots.origins)}, x{axis}, b{axis})"
            lines.append(f"w += {strides[axis]} * {first};")
        nearby = range(SPLINE_DEGREE + 1)
        for places in product(nearby, repeat=last):
            start = sum(place * stride for place, stride in zip(places, strides, strict=False))
            factors = " * ".join(f"b{axis}[{place}]" for axis, place in enumerate(places))
            row = " + ".join(f"w[{start + b}] * b{last}[{b}]" for b in nearby)
            lines.append(f"sum += {factors} * ({row});")
        return [*lines, "return sum;"]
