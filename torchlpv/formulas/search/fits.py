"""Fitting a form to a block's likelihood by variable projection, and its score."""

from dataclasses import dataclass
from math import inf, log

import numpy as np
from scipy.linalg import lapack

from torchlpv.expressions.graph import ZERO
from torchlpv.formulas.likelihood import Likelihood
from torchlpv.formulas.search.grammar import (
    Atom,
    Factor,
    Form,
    FormWriter,
    Product,
    Summand,
    atom_expression,
    cost_of,
    exchanged,
    factors_of,
)

# Forms are also evaluated at this many points of a box that is this many times as wide as the data's.
BOX_POINTS, BOX_WIDTH = 32, 1.5
# Multiples of these, modulo 1, fill a box evenly.
STRIDES = np.sqrt([2, 3, 5, 7, 11])
# A form pays for growing to over this many times its range there, and this many nats for a pole or a gap.
TAME, UNDEFINED = 4.0, 6.0
# A number's prior deviation is this many times its size, as under a prior that is flat over two decades.
PRIOR_WIDTH = 1.8
# A summand is expected to be at least this share of the block, and no number costs fewer nats than this.
LEAST_SHARE, LEAST_COST = 0.05, 2.0
# A factor within this share of a constant or a straight line only stands in for one, and pays these nats.
IDLE, IDLE_COST = 0.04, 5.0
# Marquardt's damping, in the order in which it is tried.
DAMPINGS = (1e-9, 1e-3, 0.1, 3.0)
# A fit has converged when a step promises to lower χ² by less than this, or by less than this share.
SETTLED, SETTLED_SHARE = 0.05, 1e-3
# Summands that are this nearly dependent are one too many.
DEPENDENT = 1e-11


@dataclass(frozen=True, eq=False)
class FormFit:
    """A fitted form. Its `score` is its description length in nats: the lower, the more probable."""

    form: Form
    coefficients: np.ndarray
    misfit: float  # χ²
    score: float
    values: np.ndarray  # (summands, points): at the nodes and then in the box, without their coefficients
    jacobian: np.ndarray  # (parameters, rows): for the coefficients, then the factors' free values
    settled: bool

    @property
    def length(self) -> float:
        """The nats that the form and its numbers take, whatever the misfit."""
        return self.score - self.misfit / 2

    @property
    def curve(self) -> np.ndarray:
        return self.coefficients @ self.values


class FormFitter:
    """Fits forms of the variables of one `likelihood`."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.block, self.count = likelihood, likelihood.block, len(likelihood.nodes)
        self.lower, self.upper = likelihood.nodes.min(0), likelihood.nodes.max(0)
        self.positive = {j for j in self.block if self.lower[j] > 0}
        self.signed = {j for j in self.block if self.lower[j] <= 0 <= self.upper[j]}
        self.points = np.concatenate([likelihood.nodes, self._box()])
        self._operator, self._products = (
            np.ascontiguousarray(likelihood.operator.T),
            dict[Product, np.ndarray]({(): np.ones(len(self.points))}),
        )
        self._least = LEAST_SHARE * np.ptp(likelihood.present)

    def anchor(self, fit: FormFit) -> None:
        """Make the likelihood exact for this form."""
        writer, path = FormWriter(self.positive), self.likelihood.path
        whole = sum(map(writer.summand, fit.form, fit.coefficients.tolist()), ZERO)
        values = whole.evaluate(path.T, np.array(writer.values)) + np.zeros(len(path))
        if np.isfinite(values).all():
            self.likelihood = self.likelihood.about(values, fit.curve[: self.count])

    def promise(self, fit: FormFit) -> float:
        """The score, with a misfit far above the noise's counted by its logarithm."""
        rows = len(self.likelihood.target)
        return fit.length + rows / 2 * log(1 + fit.misfit / rows)

    def product(self, atoms: Product) -> np.ndarray:
        if atoms not in self._products:
            self._products[atoms] = self.product(atoms[1:]) * self._atom(atoms[0])
        return self._products[atoms]

    def rows(self, values: np.ndarray) -> np.ndarray:
        """(functions, points) → (functions, rows)."""
        return values[:, : self.count] @ self._operator

    def fit(self, form: Form, iterations: int) -> FormFit | None:
        """At most that many Levenberg–Marquardt steps from the form's own values. None if it is undefined."""
        if not self.likelihood.sees_constant and Summand() in form:
            form = tuple(summand for summand in form if summand != Summand())
        factors = factors_of(form)
        members = [[factors.index(each) for each in summand.factors] for summand in form]
        features = [np.array([self.product(x) for x in each.features]) for each in factors]
        free = [(i, k) for i, each in enumerate(factors) for k, moves in enumerate(each.free) if moves]
        atoms, count = [self.product(summand.atoms) for summand in form], len(form)

        def solve(values: list[list[float]]) -> tuple | None:
            arguments = [(np.dot(x[: len(own)], own), x[-1]) for x, own in zip(values, features, strict=True)]
            outer = [x.function.expression.evaluate(z) for x, z in zip(factors, arguments, strict=True)]
            if any(self._has_pole(x, z) for x, (z, _) in zip(factors, arguments, strict=True)):
                return None
            table = np.array(atoms).reshape(count, len(self.points))
            for row, own in zip(table, members, strict=True):
                for i in own:
                    row *= outer[i]
            columns = self.rows(table)
            solved = _least_squares(columns, self.likelihood.target)
            return solved and (*solved, values, arguments, outer, table, columns)

        def tangents(coefficients: np.ndarray, arguments: list, outer: list) -> np.ndarray:
            rests = np.zeros((len(factors), len(self.points)))
            for coefficient, row, own in zip(coefficients, atoms, members, strict=True):
                for n, i in enumerate(own):
                    rest = coefficient * row
                    for other in own[:n] + own[n + 1 :]:
                        rest = rest * outer[other]
                    rests[i] += rest
            slopes = [x.function.slopes[0].evaluate(z) for x, z in zip(factors, arguments, strict=True)]
            found = [
                rests[i]
                * (
                    slopes[i] * features[i][k]
                    if k < len(features[i])
                    else factors[i].function.slopes[1].evaluate(arguments[i])
                )
                for i, k in free
            ]
            return self.rows(np.array(found))

        if not (state := solve([list(each.values) for each in factors])):
            return None
        settled, level = not free, 0
        for iteration in range(iterations + 1):
            misfit, coefficients, values, arguments, outer, table, jacobian = state
            if not free:
                break
            jacobian = np.concatenate([jacobian, tangents(coefficients, arguments, outer)])
            upper = _triangle(jacobian, self.likelihood.target)[count:-1, count:]
            if not np.isfinite(upper).all():
                return None
            gram, moments = upper[:, :-1].T @ upper[:, :-1], upper[:, -1] @ upper[:, :-1]
            settled = upper[:, -1] @ upper[:, -1] < max(SETTLED, SETTLED_SHARE * misfit)
            if settled or iteration == iterations:
                break
            for level in range(max(level - 1, 0), len(DAMPINGS)):  # noqa: B020
                step = lapack.dposv(gram + np.diag(DAMPINGS[level] * gram.diagonal() + 1e-300), moments)[1]
                moved = [list(each) for each in values]
                for (i, k), change in zip(free, step.tolist(), strict=True):
                    moved[i][k] += change
                if (trial := solve(moved)) and trial[0] < misfit:
                    state = trial
                    break
            else:
                settled = True
                break
        form = exchanged(
            form, {x: x._replace(values=tuple(own)) for x, own in zip(factors, values, strict=True)}
        )
        spans = np.ptp(table[:, : self.count], axis=1)
        least = self._least / np.where(spans > 0, spans, 1.0)
        sizes = [
            *np.maximum(np.abs(coefficients), least),
            *(_size(factors[i], k, values[i]) for i, k in free),
        ]
        score = misfit / 2 + cost_of(form, len(self.block)) + _occam(jacobian, PRIOR_WIDTH * np.array(sizes))
        score += self._wildness(coefficients @ table)
        score += IDLE_COST * sum(
            self._is_idle(z, each) for (z, _), each in zip(arguments, outer, strict=True)
        )
        return FormFit(form, coefficients, misfit, score, table, jacobian, settled) if score < inf else None

    def _has_pole(self, factor: Factor, argument: np.ndarray) -> bool:
        inside = argument[: self.count]
        return factor.function.kind == "pole" and inside.min() <= -1 <= inside.max()

    def _is_idle(self, argument: np.ndarray, values: np.ndarray) -> bool:
        values, weights = values[: self.count], self.likelihood.density
        z, mean = argument[: self.count] - weights @ argument[: self.count], weights @ values
        weighted, variance = weights * z, weights @ (values - mean) ** 2
        bent = variance - (weighted @ values) ** 2 / (weighted @ z)
        return bool(bent < IDLE**2 * variance or variance < (IDLE * mean) ** 2)

    def _wildness(self, curve: np.ndarray) -> float:
        """The nats against a form that runs away just beyond the data."""
        inside, outside = curve[: self.count], curve[self.count :]
        low, high = inside.min(), inside.max()
        peak = np.abs(outside - (low + high) / 2).max() / (TAME * (high - low) + 1e-9 * abs(high) + 1e-300)
        return min(2 * log(max(peak, 1.0)), UNDEFINED) if peak < inf else UNDEFINED

    def _atom(self, atom: Atom) -> np.ndarray:
        with np.errstate(all="ignore"):
            return atom_expression(atom, atom.variable in self.positive).evaluate(self.points.T).clip(-1e300)

    def _box(self) -> np.ndarray:
        """Points around the data, and the origin. A variable that keeps its sign keeps it here too."""
        block, middle = list(self.block), (self.lower + self.upper) / 2
        low, high = (middle + BOX_WIDTH * (end - middle) for end in (self.lower, self.upper))
        low = np.where(self.lower > 0, np.maximum(low, self.lower / 2), low)
        high = np.where(self.upper < 0, np.minimum(high, self.upper / 2), high)
        shares = np.outer(range(BOX_POINTS * len(block)), STRIDES[: len(block)]) % 1
        shares[1] = 1.0
        points = np.tile(middle, (len(shares), 1))
        points[:, block] = low[block] + shares * (high - low)[block]
        points[-1, list(self.signed)] = 0.0
        return points


def _size(factor: Factor, k: int, values: list[float]) -> float:
    """The natural size of one of a factor's values."""
    if k == len(factor.features) or any(atom.kind == "log" for atom in factor.features[k]):
        return 1.0
    return (
        abs(values[k])
        if factor.features[k] or factor.function.kind == "homogeneous"
        else max(abs(values[k]), 0.7)
    )


def _triangle(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """R of the QR factorisation of the columns (n, rows) and then the target. It is square."""
    size = len(columns) + 1
    both = np.zeros((size, max(len(target), size)))
    both[:-1, : len(target)], both[-1, : len(target)] = columns, target
    upper = lapack.dgeqrf(both.T, overwrite_a=True)[0][:size]
    for i in range(1, size):
        upper[i, :i] = 0.0
    return upper


def _least_squares(columns: np.ndarray, target: np.ndarray) -> tuple[float, np.ndarray] | None:
    if not len(columns):
        return float(target @ target), np.zeros(0)
    upper = _triangle(columns, target)
    if not (upper.diagonal()[:-1] ** 2 > DEPENDENT**2 * np.einsum("ij,ij->i", columns, columns)).all():
        return None
    return float(upper[-1, -1] ** 2), lapack.dtrtrs(upper[:-1, :-1], upper[:-1, -1])[0]


def _occam(jacobian: np.ndarray, widths: np.ndarray) -> float:
    """The nats that the parameters cost, by Laplace's approximation."""
    both = np.concatenate([jacobian * widths[:, None], np.eye(len(widths))], 1)
    costs = np.log(np.abs(lapack.dgeqrf(both.T)[0].diagonal())) if len(widths) else widths
    return float(np.maximum(costs, LEAST_COST).sum())
