"""Divided differences: coefficients M(v) with f(v) − f(v₀) = M(v) (v − v₀), exactly.

They obey the chain rule as derivatives do, with each operation's secant in place of its tangent. So one pass
over the expression graph gives them, and they hold across knots and kinks, where a quadrature would not.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchlpv.expressions.graph import ZERO, Expression, node_values, nodes_of, variable

# Over a step below this share of an argument's size, rounding spoils a secant more than the tangent at the
# step's middle differs from it.
SHORTEST_STEP = 1e-7


class DividedDifferences:
    """Those of the `functions` about the `origin` (variables,), with respect to the variables `along`.

    The functions hold no other variables. `typical` (T, variables) are points that show each part's size.
    """

    def __init__(
        self,
        functions: Sequence[Expression],
        parameters: np.ndarray,
        origin: np.ndarray,
        along: Sequence[int],
        typical: np.ndarray,
    ) -> None:
        self.functions, self.parameters, self.along = list(functions), parameters, list(along)
        self._nodes = nodes_of(functions)
        with np.errstate(all="ignore"):
            self._start = node_values(self._nodes, origin, parameters)
            values = node_values(self._nodes, typical.T, parameters)
            self._sizes = {
                node: abs(start) + np.nan_to_num(np.abs(values[node] - start), posinf=0.0).mean()
                for node, start in self._start.items()
            }

    def at(self, points: np.ndarray) -> np.ndarray:
        """(T, functions, along) at the `points` (T, variables)."""
        found = np.zeros((len(points), len(self.functions), len(self.along)))
        differences = dict(zip(map(variable, self.along), np.eye(len(self.along)), strict=True))
        with np.errstate(all="ignore"):
            values = node_values(self._nodes, points.T, self.parameters)
            for node in self._nodes:
                if node.varies and node.arguments:
                    secants = self._secants(node, values)
                    differences[node] = sum(np.reshape(x, (-1, 1)) * differences[part] for part, x in secants)
        for i, function in enumerate(self.functions):
            found[:, i] = differences.get(function, 0.0)
        return found

    def _secants(self, node: Expression, values: dict[Expression, Any]) -> list[tuple[Expression, Any]]:
        """The operation's secant in each argument, as these move from the origin to the points in turn."""
        places = range(len(node.arguments))
        operation = Expression(node.operation, tuple(map(variable, places)), node.value)
        if node.operation == "power" and not node.arguments[1].varies:
            operation = variable(0) ** node.arguments[1]
        arguments, found = [self._start[part] for part in node.arguments], []
        for i in sorted((i for i in places if node.arguments[i].varies), key=lambda i: self._turn(node, i)):
            part, before = node.arguments[i], list(arguments)
            arguments[i] = values[part]
            slope = operation.gradient.get(variable(i), ZERO)
            middle = [*before[:i], (before[i] + arguments[i]) / 2, *before[i + 1 :]]
            secant = slope.evaluate(middle, self.parameters)
            if i in slope.variables or node.operation == "sign":
                step = arguments[i] - before[i]
                rise = operation.evaluate(arguments, self.parameters) - operation.evaluate(
                    before, self.parameters
                )
                secant = np.where(np.abs(step) > SHORTEST_STEP * self._sizes[part], rise / step, secant)
            found.append((part, secant))
        return found

    def _turn(self, node: Expression, i: int) -> tuple[bool, bool]:
        """A key that orders an operation's arguments.

        A factor that is zero at the origin moves last, so that the other factor is simply its coefficient.
        That keeps the coefficients bounded where the other one jumps, as in y sign(dy).
        """
        part = node.arguments[i]
        vanishes = bool(abs(self._start[part]) <= SHORTEST_STEP * self._sizes[part])
        return vanishes, vanishes and not any(x.operation in ("sign", "sqrt") for x in part.nodes())
