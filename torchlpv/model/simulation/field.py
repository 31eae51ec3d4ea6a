"""A model's f, laid out for the compiled code."""

from dataclasses import replace

import numpy as np
from torch import Tensor

from torchlpv.bases import Basis, Factor, Power, Term
from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.bases.expressions import ZERO, Expression, variable
from torchlpv.bases.ridges import Ridge
from torchlpv.model.function import runs
from torchlpv.model.parameters import Parameters
from torchlpv.model.simulation import compiled

# A run takes the jump of sign(x) as a ramp over ± this many standard deviations of x. Where friction sticks,
# a true jump would make the steps shrink without end.
JUMP_WIDTH = 2e-3


def array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().double().numpy()


class Field:
    """f at single points, some hundred times faster than through torch. It copies the weights."""

    def __init__(self, parameters: Parameters) -> None:
        self.centre, self.scale = array(parameters.centre), array(parameters.scale)
        self.target_scales = np.array(parameters.target_scales or [parameters.target_scale])
        self.tables = _tables(parameters)
        is_spline = (self.tables.factors[self.tables.members[:, 0], 1] < 0).tolist()
        splines = (sum(is_spline[first:last]) for _, first, last, _ in self.tables.terms.tolist())
        count, factors = 4 ** max(splines, default=0), len(self.tables.factors)
        self.workspace = compiled.Workspace(
            np.zeros((factors, 4)), np.zeros(factors, np.int64), np.zeros(count), np.zeros(count, np.int64)
        )

    def __call__(self, point: np.ndarray) -> np.ndarray:
        """(variables,) → (outputs,), both in the user's units."""
        outputs = len(self.target_scales)
        standard = np.append((point - self.centre) / self.scale, np.zeros(outputs + len(self.tables.program)))
        compiled.evaluate(standard, len(point), self.tables, self.workspace)
        return self.target_scales * standard[len(point) :][:outputs]


class _Program:
    """Instructions that work out expressions as derived variables, which follow the outputs in the point."""

    def __init__(self, parameters: Parameters) -> None:
        self._first = len(parameters.variables) + parameters.variables.outputs
        self._places: dict[tuple[int, int, int, float], int] = {}

    @property
    def instructions(self) -> np.ndarray:
        return np.array(list(self._places), float).reshape(-1, 4)

    def products(self, term: Basis) -> list[Term]:
        """The term's functions as products of powers and splines, of variables that may be derived."""
        if isinstance(term, ClosedForm):
            return [Term((Power(self._place(term.softened(JUMP_WIDTH).standardised), 1),))]
        if isinstance(term, Ridge):
            along, *across = (
                self._place(sum((a * variable(j) for j, a in zip(term.variables, each, strict=True)), ZERO))
                for each in (term.direction, *term.tilts)
            )
            spline = replace(term.spline, variable=along)
            return [Term((spline,)), *(Term((spline, Power(place, 1))) for place in across)]
        assert isinstance(term, Term)
        return [term]

    def _place(self, expression: Expression) -> int:
        if expression.operation == "variable":
            return int(expression.value)
        places = [self._place(argument) for argument in expression.arguments] or [0]
        key = compiled.OPERATIONS.index(expression.operation), places[0], places[-1], expression.value
        return self._places.setdefault(key, self._first + len(self._places))


def _tables(parameters: Parameters) -> compiled.Tables:
    numbers: dict[Factor, int] = {}
    terms, program = [], _Program(parameters)
    members: list[tuple[int, int]] = []
    weights = array(parameters.weights).copy()
    outputs = [
        o for o, count in enumerate(parameters.counts or [len(parameters.terms)]) for _ in range(count)
    ]
    for (term, run), output in zip(runs(parameters), outputs, strict=True):
        if not weights[run].any():  # a term that only widens the bands
            continue
        for i, product in enumerate(program.products(term)):
            stride, place = product.size, len(parameters.variables) + output
            terms.append((run.start + i * stride, len(members), len(members) + len(product.factors), place))
            for factor in product.factors:
                stride //= factor.size
                members.append((numbers.setdefault(factor, len(numbers)), stride))
    factors, origins, pieces, first = [], [np.zeros(0)], [np.zeros((0, 4, 4))], [np.zeros(0, np.int64)]
    for factor in numbers:
        if isinstance(factor, Power):
            factors.append((factor.variable, factor.degree, 0, 0))
        else:
            factors.append((factor.variable, -1, sum(map(len, origins)), len(factor.origins)))
            origins.append(factor.origins)
            pieces.append(factor.pieces)
            first.append(factor.first)
    return compiled.Tables(
        np.array(factors, np.int64).reshape(-1, 4),
        np.array([f.limits if isinstance(f, Power) else (0, 0) for f in numbers], float).reshape(-1, 2),
        np.concatenate(origins),
        np.ascontiguousarray(np.concatenate(pieces)),
        np.concatenate(first).astype(np.int64),
        np.array(terms, np.int64).reshape(-1, 4),
        np.array(members, np.int64).reshape(-1, 2),
        weights,
        program.instructions,
    )
