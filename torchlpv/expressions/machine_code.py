"""Expressions as machine code, by way of LLVM's intermediate language. No C compiler is needed.

The code has the signature f(variables, parameters, constants, values, columns), all pointers. Numbers and
spline tables are read from `constants`, so expressions that differ only in those share their code.
"""

import ctypes
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from torchlpv.expressions.graph import Expression, nodes_of
from torchlpv.expressions.splines import Knots, TensorSpline

# Whole powers up to this are multiplied out, which is far quicker than the library's `pow`.
LARGEST_PRODUCT = 8
_INSTRUCTIONS = {"add": "fadd", "multiply": "fmul", "divide": "fdiv"}
_LIBRARY = {
    **{name: name for name in ("sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh")},
    **{"arctan": "atan", "sqrt": "llvm.sqrt.f64", "abs": "llvm.fabs.f64"},
}
_FOUR = "<4 x double>"
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)


class Code(NamedTuple):
    """A compiled function, which writes `count` values and then any entries of their Jacobian.

    Entry e is in the row `rows[e]`. Its column is a variable's position, or the number of variables plus a
    parameter's. The function overwrites those of the `columns` that belong to a spline's weights.
    """

    address: int
    constants: np.ndarray
    count: int  # type: ignore[assignment]
    rows: np.ndarray
    columns: np.ndarray


class Compiled(NamedTuple):
    """The `code` may be called for as long as its `engine` is kept."""

    code: Code
    engine: Any

    def __call__(self, variables: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The values at one point. The caller must give all the variables and parameters that they hold."""
        code = self.code
        values, columns = np.empty(code.count + len(code.rows)), code.columns.copy()
        given = [np.ascontiguousarray(x, float) for x in (variables, parameters)]
        _SIGNATURE(code.address)(*(x.ctypes.data for x in (*given, code.constants, values, columns)))
        return values[: code.count]


@lru_cache(maxsize=256)
def compile_values(expressions: tuple[Expression, ...]) -> Compiled:
    """The function that gives the expressions' values."""
    writer = _Writer()
    writer.store_values(expressions)
    return writer.compiled(len(expressions))


@lru_cache(maxsize=256)
def compile_jacobian(expressions: tuple[Expression, ...], variables: int) -> Compiled:
    """The function that gives their values, and their derivatives in that many variables and in θ."""
    writer = _Writer()
    writer.store_values(expressions)
    for row, expression in enumerate(expressions):
        for leaf, slope in expression.gradient.items():
            writer.store_slope(row, leaf, slope, len(expressions), variables)
    return writer.compiled(len(expressions))


@lru_cache(maxsize=1024)
def _engine(source: str) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every processor.
        features = ""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(llvm.get_host_cpu_name(), features, opt=1, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source, llvm.create_context()), machine)
    engine.finalize_object()
    return engine


class _Writer:
    """Writes one function without branches. Each method returns the register that holds its result."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._constants: list[float] = []
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._registers: dict[Expression, str] = {}
        self._pieces: dict[tuple[Knots, Expression], tuple[str, str, str]] = {}
        self._bases: dict[tuple[Knots, Expression, int], str] = {}
        self._numbers = count()

    def compiled(self, values: int) -> Compiled:
        pointers = ", ".join(
            f"double* noalias %{x}" for x in ("variables", "parameters", "constants", "values")
        )
        source = [
            *(f"declare double @{name}(double)" for name in _LIBRARY.values()),
            "declare double @pow(double, double)",
            f"define void @function({pointers}, i64* noalias %columns) nounwind {{",
            *self._lines,
            "ret void\n}",
        ]
        engine = _engine("\n".join(source))
        rows, columns = np.array(self._rows, np.int64), np.array(self._columns, np.int64)
        address = engine.get_function_address("function")
        return Compiled(Code(address, np.array(self._constants, float), values, rows, columns), engine)

    def store_values(self, expressions: Sequence[Expression]) -> None:
        for place, expression in enumerate(expressions):
            self._lines.append(f"store double {self._value(expression)}, double* {self._at('values', place)}")

    def store_slope(self, row: int, leaf: Expression, slope: Expression, values: int, variables: int) -> None:
        """Add the Jacobian's entries for one variable, parameter or spline. They follow the `values`."""
        factor = self._value(slope)
        if leaf.operation != "spline":
            self._lines.append(
                f"store double {factor}, double* {self._at('values', values + len(self._rows))}"
            )
            self._rows.append(row)
            self._columns.append(leaf.value + (variables if leaf.operation == "parameter" else 0))
            return
        for first, product in self._weight_factors(leaf, factor):
            entry = len(self._rows)
            self._lines.append(
                f"store {_FOUR} {product}, {_FOUR}* {self._four('values', values + entry)}, align 8"
            )
            for i in range(4):
                column = self._emit(f"add i64 {first}, {variables + i}")
                place = self._emit(f"getelementptr i64, i64* %columns, i64 {entry + i}")
                self._lines.append(f"store i64 {column}, i64* {place}")
            self._rows += [row] * 4
            self._columns += [variables + leaf.value.first] * 4

    def _emit(self, instruction: str) -> str:
        register = f"%r{next(self._numbers)}"
        self._lines.append(f"{register} = {instruction}")
        return register

    def _at(self, array: str, place: int | str) -> str:
        return self._emit(f"getelementptr double, double* %{array}, i64 {place}")

    def _load(self, array: str, place: int | str) -> str:
        return self._emit(f"load double, double* {self._at(array, place)}")

    def _four(self, array: str, place: int | str) -> str:
        return self._emit(f"bitcast double* {self._at(array, place)} to {_FOUR}*")

    def _load_four(self, array: str, place: int | str) -> str:
        return self._emit(f"load {_FOUR}, {_FOUR}* {self._four(array, place)}, align 8")

    def _table(self, values: Any) -> int:
        """Append numbers to the constants, and return where they start."""
        start = len(self._constants)
        self._constants += np.ravel(values).tolist()
        return start

    def _value(self, expression: Expression) -> str:
        if expression not in self._registers:
            for node in nodes_of([expression]):
                if node not in self._registers:
                    self._registers[node] = self._node(node)
        return self._registers[expression]

    def _node(self, node: Expression) -> str:
        given = [self._registers[argument] for argument in node.arguments]
        match node.operation:
            case "number":
                self._constants.append(node.value)
                return self._load("constants", len(self._constants) - 1)
            case "variable" | "parameter":
                return self._load(f"{node.operation}s", node.value)
            case "add" | "multiply" | "divide":
                return self._emit(f"{_INSTRUCTIONS[node.operation]} double {given[0]}, {given[1]}")
            case "power":
                return self._power(given[0], given[1], node.arguments[1])
            case "maximum":
                return self._choose(given[0], "olt", given[1], given[1], given[0])
            case "minimum":
                return self._choose(given[0], "ogt", given[1], given[1], given[0])
            case "sign":
                negative = self._choose(given[0], "olt", "0.0", "-1.0", "0.0")
                return self._choose(given[0], "ogt", "0.0", "1.0", negative)
            case "saturation" | "deadzone":
                raised = self._choose(given[0], "olt", "-1.0", "-1.0", given[0])
                inside = self._choose(raised, "ogt", "1.0", "1.0", raised)
                return (
                    inside
                    if node.operation == "saturation"
                    else self._emit(f"fsub double {given[0]}, {inside}")
                )
            case "spline":
                return self._spline(node)
        return self._emit(f"call double @{_LIBRARY[node.operation]}(double {given[0]})")

    def _choose(self, left: str, relation: str, right: str, then: str, otherwise: str) -> str:
        holds = self._emit(f"fcmp {relation} double {left}, {right}")
        return self._emit(f"select i1 {holds}, double {then}, double {otherwise}")

    def _power(self, base: str, exponent: str, node: Expression) -> str:
        if (
            node.operation != "number"
            or not node.value.is_integer()
            or not 0 < abs(node.value) <= LARGEST_PRODUCT
        ):
            return self._emit(f"call double @pow(double {base}, double {exponent})")
        product = base
        for _ in range(int(abs(node.value)) - 1):
            product = self._emit(f"fmul double {product}, {base}")
        return product if node.value > 0 else self._emit(f"fdiv double 1.0, {product}")

    def _lane(self, vector: str, lane: int) -> str:
        """One of four numbers, four times."""
        mask = ", ".join([f"i32 {lane}"] * 4)
        return self._emit(f"shufflevector {_FOUR} {vector}, {_FOUR} undef, <4 x i32> <{mask}>")

    def _spread(self, value: str) -> str:
        return self._lane(self._emit(f"insertelement {_FOUR} undef, double {value}, i32 0"), 0)

    def _piece(self, knots: Knots, argument: Expression) -> tuple[str, str, str]:
        """The polynomial piece that holds the argument, its first B-spline, and the offset in it."""
        if (knots, argument) not in self._pieces:
            x, size, piece = self._registers[argument], len(knots.places), "0"
            # A binary search. No comparison with the padding holds, so it never leaves the table.
            padding = np.full(2 ** size.bit_length() - size - 1, np.nan)
            table = self._table([*knots.origins, *padding])
            for bit in reversed(range(size.bit_length())):
                later = self._emit(f"add i64 {piece}, {2**bit}")
                knot = self._load("constants", self._emit(f"add i64 {later}, {table}"))
                beyond = self._emit(f"fcmp ole double {knot}, {x}")
                piece = self._emit(f"select i1 {beyond}, i64 {later}, i64 {piece}")
            origin = self._load("constants", self._emit(f"add i64 {piece}, {table}"))
            first = self._load("constants", self._emit(f"add i64 {piece}, {self._table(knots.first * 1.0)}"))
            offset = self._spread(self._emit(f"fsub double {x}, {origin}"))
            self._pieces[knots, argument] = piece, self._emit(f"fptosi double {first} to i64"), offset
        return self._pieces[knots, argument]

    def _basis(self, node: Expression, axis: int) -> tuple[str, str]:
        """Along one axis of a spline: the first B-spline that is not zero, and the values of the four."""
        shape: TensorSpline = node.value
        key = shape.axes[axis], node.arguments[axis], shape.derivatives[axis]
        piece, first, offset = self._piece(*key[:2])
        if key not in self._bases:
            table, row = self._table(key[0].pieces(key[2])), self._emit(f"mul i64 {piece}, 16")
            powers = [
                self._load_four("constants", self._emit(f"add i64 {row}, {table + 4 * k}")) for k in range(4)
            ]
            value = powers.pop()
            for coefficient in reversed(powers):
                product = self._emit(f"fmul {_FOUR} {value}, {offset}")
                value = self._emit(f"fadd {_FOUR} {product}, {coefficient}")
            self._bases[key] = value
        return first, self._bases[key]

    def _weight_factors(self, node: Expression, factor: str | None) -> Iterator[tuple[str, str]]:
        """For each four neighbouring weights that count: the first one's position, and their factors."""
        groups: list[tuple[str, str | None]] = [("0", self._spread(factor) if factor else None)]
        for axis, knots in enumerate(node.value.axes):
            first, basis = self._basis(node, axis)
            is_last = axis == len(node.value.axes) - 1
            lanes = [basis] if is_last else [self._lane(basis, lane) for lane in range(4)]
            earlier, groups = groups, []
            for place, product in earlier:
                start = self._emit(f"add i64 {self._emit(f'mul i64 {place}, {knots.size}')}, {first}")
                for i, lane in enumerate(lanes):
                    both = self._emit(f"fmul {_FOUR} {product}, {lane}") if product else lane
                    groups.append((self._emit(f"add i64 {start}, {i}"), both))
        for place, product in groups:
            yield self._emit(f"add i64 {place}, {node.value.first}"), str(product)

    def _spline(self, node: Expression) -> str:
        sums = ""
        for first, factors in self._weight_factors(node, None):
            term = self._emit(f"fmul {_FOUR} {self._load_four('parameters', first)}, {factors}")
            sums = self._emit(f"fadd {_FOUR} {sums}, {term}") if sums else term
        lanes = [self._emit(f"extractelement {_FOUR} {sums}, i32 {lane}") for lane in range(4)]
        left, right = (self._emit(f"fadd double {lanes[i]}, {lanes[i + 2]}") for i in range(2))
        return self._emit(f"fadd double {left}, {right}")
