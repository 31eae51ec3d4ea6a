"""One form's least-squares problem under variable projection (Golub and Pereyra, 1973).

The summands' coefficients enter linearly, and are solved for at every trial of the numbers inside the
factors. The search makes tens of thousands of such trials, so the small factorisations call LAPACK directly.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from torchlpv.formulas.likelihood import Likelihood
from torchlpv.formulas.search.grammar import Form, Product, factors_of

# A fit has converged when a step promises to lower χ² by less than this, or by less than this share.
ENOUGH, ENOUGH_SHARE = 0.05, 1e-3
# Summands that are this nearly dependent are one too many.
DEPENDENT = 1e-11


class SeparableProblem:
    """What stays the same while a form is fitted. `product` gives a product of atoms at the search's points.

    The first of those points are the likelihood's nodes.
    """

    def __init__(self, form: Form, likelihood: Likelihood, product: Callable[[Product], np.ndarray]) -> None:
        self.likelihood, self.nodes, self.points = likelihood, len(likelihood.nodes), len(product(()))
        self.factors = factors_of(form)
        # For each summand, the values of its atoms, and the places of its factors.
        self.atoms = np.array([product(summand.atoms) for summand in form]).reshape(len(form), self.points)
        self.members = [[self.factors.index(each) for each in summand.factors] for summand in form]
        self.features = [np.array([product(feature) for feature in each.features]) for each in self.factors]
        # Each fitted inner number, as the place of its factor and its place among that factor's values.
        self.free = [
            (i, k) for i, each in enumerate(self.factors) for k, free in enumerate(each.free) if free
        ]

    def rows(self, values: np.ndarray) -> np.ndarray:
        """(functions, points) → (functions, rows)."""
        return values[:, : self.nodes] @ self.likelihood.operator.T

    def at(self, values: list[list[float]]) -> "Projection | None":
        """The best coefficients for these `values` of each factor. None where the form is undefined."""
        arguments, outer = [], []
        for factor, own, features in zip(self.factors, values, self.features, strict=True):
            argument = np.dot(own[: len(features)], features)
            inside = argument[: self.nodes]
            if factor.function.kind == "pole" and inside.min() <= -1 <= inside.max():
                return None
            arguments.append((argument, own[-1]))
            outer.append(factor.function.expression.evaluate(arguments[-1]))
        summands = self.atoms.copy()
        for row, members in zip(summands, self.members, strict=True):
            for i in members:
                row *= outer[i]
        columns = self.rows(summands)
        solved = _linear_fit(columns, self.likelihood.target)
        if solved is None:
            return None
        return Projection(self, values, arguments, outer, summands, columns, *solved)


class Projection:
    """A `SeparableProblem` at some values of its factors. It is the least-squares loop's `Linearisation`."""

    def __init__(
        self,
        problem: SeparableProblem,
        values: list[list[float]],
        arguments: list[tuple[np.ndarray, float]],
        outer: list[np.ndarray],
        summands: np.ndarray,
        columns: np.ndarray,
        misfit: float,
        coefficients: np.ndarray,
    ) -> None:
        self.problem, self.values = problem, values
        self.arguments = arguments  # for each factor, its argument at the points and its exponent
        self.outer = outer  # each factor at the points
        self.summands = summands  # (summands, points), without their coefficients
        self.columns = columns  # (summands, rows)
        self.misfit, self.coefficients = misfit, coefficients  # χ², and the coefficients that give it
        self.negligible = max(ENOUGH, ENOUGH_SHARE * misfit)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(parameters, rows): the derivatives in the coefficients, and then in the free inner numbers."""
        problem = self.problem
        if not problem.free:
            return self.columns
        # The form's derivative in each factor as a whole.
        multipliers = np.zeros((len(problem.factors), problem.points))
        for coefficient, atoms, members in zip(
            self.coefficients, problem.atoms, problem.members, strict=True
        ):
            for n, i in enumerate(members):
                rest = coefficient * atoms
                for other in members[:n] + members[n + 1 :]:
                    rest = rest * self.outer[other]
                multipliers[i] += rest
        slopes = [
            factor.function.slopes[0].evaluate(argument)
            for factor, argument in zip(problem.factors, self.arguments, strict=True)
        ]
        tangents = []
        for i, k in problem.free:
            if k < len(problem.features[i]):
                slope = slopes[i] * problem.features[i][k]
            else:
                slope = problem.factors[i].function.slopes[1].evaluate(self.arguments[i])
            tangents.append(multipliers[i] * slope)
        return np.concatenate([self.columns, problem.rows(np.array(tangents))])

    @cached_property
    def _reduced(self) -> np.ndarray:
        """The inner numbers' triangle and then the residual's column, once the coefficients are solved."""
        count = len(self.columns)
        return _triangle(self.jacobian, self.problem.likelihood.target)[count:-1, count:]

    @cached_property
    def usable(self) -> bool:
        return not self.problem.free or bool(np.isfinite(self._reduced).all())

    @property
    def promised(self) -> float:
        """The fall of χ² that a full Gauss–Newton step promises."""
        return float(self._reduced[:, -1] @ self._reduced[:, -1]) if self.problem.free else 0.0

    def step(self, damping: float) -> tuple[np.ndarray, float]:
        triangle, residual = self._reduced[:, :-1], self._reduced[:, -1]
        gram = triangle.T @ triangle
        gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + damping) + 1e-300
        # In a narrow valley a damped step promises little, and is still worth taking.
        return lapack.dposv(gram, residual @ triangle)[1], self.promised

    def after(self, step: np.ndarray) -> "Projection | None":
        moved = [list(each) for each in self.values]
        for (i, k), change in zip(self.problem.free, step.tolist(), strict=True):
            moved[i][k] += change
        trial = self.problem.at(moved)
        return trial if trial and trial.misfit < self.misfit else None


def _triangle(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """R of the QR factorisation of the columns (n, rows) and then the target. It is square."""
    size = len(columns) + 1
    both = np.zeros((size, max(len(target), size)))
    both[:-1, : len(target)] = columns
    both[-1, : len(target)] = target
    upper = lapack.dgeqrf(both.T, overwrite_a=True)[0][:size]
    for i in range(1, size):
        upper[i, :i] = 0.0
    return upper


def _linear_fit(columns: np.ndarray, target: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The squared residual and the coefficients. None if the columns (n, rows) are dependent or undefined."""
    if not len(columns):
        return float(target @ target), np.zeros(0)
    upper = _triangle(columns, target)
    if not (upper.diagonal()[:-1] ** 2 > DEPENDENT**2 * np.einsum("ij,ij->i", columns, columns)).all():
        return None
    return float(upper[-1, -1] ** 2), lapack.dtrtrs(upper[:-1, :-1], upper[:-1, -1])[0]
