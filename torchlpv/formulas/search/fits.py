"""Fitting a form to a function's likelihood, and the description length that scores it."""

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
    Product,
    Summand,
    cost_of,
    exchanged,
    key_of,
    variables_of,
)
from torchlpv.formulas.search.projection import Projection, SeparableProblem
from torchlpv.formulas.search.writer import FormWriter, atom_expression
from torchlpv.solvers.least_squares import Status, levenberg_marquardt

# Forms are also evaluated at this many points of a box that is this many times as wide as the data's.
BOX_POINTS, BOX_WIDTH = 32, 1.5
# Multiples of these, modulo 1, fill a box evenly.
STRIDES = np.sqrt([2, 3, 5, 7, 11])
# A form pays for growing to over this many times its range in the box, and these nats for a pole or a gap.
MOST_GROWTH, UNDEFINED_COST = 4.0, 6.0
# A number's prior deviation is this many times its size, as under a prior that is flat over two decades.
PRIOR_WIDTH = 1.8
# A summand is expected to be at least this share of the function, and no number costs fewer nats than this.
LEAST_SHARE, LEAST_COST = 0.05, 2.0
# A factor within this share of a constant or a straight line only stands in for one, and pays these nats.
STRAIGHT, STRAIGHT_COST = 0.04, 5.0
# Most proposals are hopeless, so Marquardt's damping climbs a shorter ladder than usual before it gives up.
DAMPINGS = (1e-9, 1e-3, 0.1, 3.0)


@dataclass(frozen=True, eq=False)
class FormFit:
    """A fitted form. Its `score` is its description length in nats: the lower, the more probable."""

    form: Form
    coefficients: np.ndarray
    misfit: float  # χ²
    score: float
    values: np.ndarray  # (summands, points): at the nodes and then in the box, without their coefficients
    jacobian: np.ndarray  # (parameters, rows): for the coefficients, then the factors' free values
    settled: bool  # whether further steps would gain nothing
    origin: np.ndarray  # (variables,): the form is a function of the variables less this
    positive: set[int]  # the variables that stay above their origin

    @property
    def length(self) -> float:
        """The nats that the form and its numbers take, whatever the misfit."""
        return self.score - self.misfit / 2

    @property
    def promise(self) -> float:
        """The score of an unfinished fit, with a misfit far above the noise's counted by its logarithm."""
        rows = self.jacobian.shape[1]
        return self.length + rows / 2 * log(1 + self.misfit / rows)

    @property
    def curve(self) -> np.ndarray:
        """The form's values at the nodes and in the box."""
        return self.coefficients @ self.values

    @property
    def inner_numbers(self) -> int:
        """How many fitted numbers stand inside its factors."""
        return len(self.jacobian) - len(self.form)

    def is_same_form(self, other: "FormFit") -> bool:
        """Whether the two differ only in their fitted numbers."""
        used = list(variables_of(self.form))
        return key_of(self.form) == key_of(other.form) and np.array_equal(
            self.origin[used], other.origin[used]
        )


class FormFitter:
    """Fits forms to one `likelihood`, as functions of its variables less an `origin`."""

    def __init__(self, likelihood: Likelihood, origin: np.ndarray) -> None:
        self.origin = origin
        self.likelihood = likelihood.shifted(origin)
        self.block = likelihood.block
        nodes = self.likelihood.nodes
        self.count = len(nodes)
        self.lower, self.upper = nodes.min(0), nodes.max(0)
        self.positive = {j for j in self.block if self.lower[j] > 0}
        self.signed = {j for j in self.block if self.lower[j] <= 0 <= self.upper[j]}
        self.points = np.concatenate([nodes, self._box()])
        self._products: dict[Product, np.ndarray] = {(): np.ones(len(self.points))}
        self._least_summand = LEAST_SHARE * np.ptp(likelihood.present)
        self._origin_costs = {j: likelihood.origin_cost(j) for j in self.block if origin[j]}

    def relinearise(self, fit: FormFit) -> None:
        """Make the likelihood exact for this form, if it knows the runs' whole path."""
        if (path := self.likelihood.path) is None:
            return
        writer = FormWriter(self.positive)
        whole = sum(map(writer.summand, fit.form, fit.coefficients.tolist()), ZERO)
        values = whole.evaluate(path.points.T, np.array(writer.values)) + np.zeros(len(path.points))
        if np.isfinite(values).all():
            self.likelihood = self.likelihood.about(values, fit.curve[: self.count])

    def product(self, atoms: Product) -> np.ndarray:
        """The product of the atoms at the `points`."""
        if atoms not in self._products:
            self._products[atoms] = self.product(atoms[1:]) * self._atom(atoms[0])
        return self._products[atoms]

    def rows(self, values: np.ndarray) -> np.ndarray:
        """(functions, points) → (functions, rows)."""
        return values[:, : self.count] @ self.likelihood.operator.T

    def fit(self, form: Form, steps: int) -> FormFit | None:
        """At most that many Levenberg–Marquardt steps from the form's own values. None if it is undefined."""
        if not self.likelihood.sees_constant:
            form = tuple(summand for summand in form if summand != Summand())
        problem = SeparableProblem(form, self.likelihood, self.product)
        last = problem.at([list(each.values) for each in problem.factors])
        if last is None:
            return None
        is_stuck = False
        if problem.free:
            solution = levenberg_marquardt(last, steps, dampings=DAMPINGS)
            if solution.status is Status.UNDEFINED:
                return None
            last, is_stuck = solution.last, solution.status is Status.NO_DESCENT
        pairs = zip(problem.factors, last.values, strict=True)
        form = exchanged(form, {factor: factor._replace(values=tuple(values)) for factor, values in pairs})
        score = last.misfit / 2 + self._length(form, last)
        if not score < inf:
            return None
        return FormFit(
            form=form,
            coefficients=last.coefficients,
            misfit=last.misfit,
            score=score,
            values=last.summands,
            jacobian=last.jacobian,
            settled=is_stuck or last.promised < last.negligible,
            origin=self.origin,
            positive=self.positive,
        )

    def _length(self, form: Form, fitted: Projection) -> float:
        """The nats that it takes to write the form and its numbers, with the penalties for odd behaviour."""
        problem = fitted.problem
        spans = np.ptp(fitted.summands[:, : self.count], axis=1)
        least = self._least_summand / np.where(spans > 0, spans, 1.0)
        sizes = [
            *np.maximum(np.abs(fitted.coefficients), least),
            *(_size(problem.factors[i], k, fitted.values[i][k]) for i, k in problem.free),
        ]
        length = cost_of(form, len(self.block)) + _occam(fitted.jacobian, PRIOR_WIDTH * np.array(sizes))
        length += self._growth_cost(fitted.coefficients @ fitted.summands)
        for factor, (argument, _), values in zip(
            problem.factors, fitted.arguments, fitted.outer, strict=True
        ):
            # In 1 / (1 + 5000 u) the 1 is lost, and the factor only stands in for 1 / u.
            is_limit = factor.function.kind == "pole" and np.abs(argument[: self.count]).min() > 1 / STRAIGHT
            if is_limit or self._is_straight(argument, values):
                length += STRAIGHT_COST
        if self._origin_costs:
            length += sum(self._origin_costs.get(j, 0.0) for j in variables_of(form))
        return length

    def _is_straight(self, argument: np.ndarray, values: np.ndarray) -> bool:
        """Whether a factor with these values is nearly constant on the data, or linear in its argument."""
        weights, values = self.likelihood.density, values[: self.count]
        centred = argument[: self.count] - weights @ argument[: self.count]
        mean = weights @ values
        variance = weights @ (values - mean) ** 2
        weighted = weights * centred
        beyond_line = variance - (weighted @ values) ** 2 / (weighted @ centred)
        return bool(beyond_line < STRAIGHT**2 * variance or variance < (STRAIGHT * mean) ** 2)

    def _growth_cost(self, curve: np.ndarray) -> float:
        """The nats against a form that runs away just beyond the data."""
        inside, outside = curve[: self.count], curve[self.count :]
        low, high = inside.min(), inside.max()
        allowed = MOST_GROWTH * (high - low) + 1e-9 * abs(high) + 1e-300
        excess = np.abs(outside - (low + high) / 2).max() / allowed
        return min(2 * log(max(excess, 1.0)), UNDEFINED_COST) if excess < inf else UNDEFINED_COST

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


def _size(factor: Factor, k: int, value: float) -> float:
    """The natural size of the factor's number `k`, whose fitted `value` is given."""
    is_exponent = k == len(factor.features) or any(atom.kind == "log" for atom in factor.features[k])
    if is_exponent:
        return 1.0
    is_phase = not factor.features[k] and factor.function.kind != "homogeneous"
    return max(abs(value), 0.7) if is_phase else abs(value)


def _occam(jacobian: np.ndarray, widths: np.ndarray) -> float:
    """The nats that parameters with priors of these `widths` cost, by Laplace's approximation."""
    if not len(widths):
        return 0.0
    both = np.concatenate([jacobian * widths[:, None], np.eye(len(widths))], 1)
    costs = np.log(np.abs(lapack.dgeqrf(both.T)[0].diagonal()))
    return float(np.maximum(costs, LEAST_COST).sum())
