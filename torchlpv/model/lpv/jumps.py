"""Where a model jumps. Its slopes say nothing of that."""

from collections.abc import Sequence

import numpy as np

from torchlpv.expressions.algebra import variables_in
from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import Expression, nodes_of
from torchlpv.model.fitted import FittedEquations

# f jumps where a step of the first share of a variable's size changes it by the second share of its own.
TINY_STEP, JUMP = 1e-10, 1e-4


def switching_variables(functions: Sequence[Expression]) -> set[int]:
    """The positions of the variables that any sign function holds."""
    return variables_in(node for node in nodes_of(functions) if node.operation == "sign")


def jumping(fitted: FittedEquations, point: np.ndarray) -> list[str]:
    """The names of the variables along which a rate or an output jumps at the point."""
    equations, scales = fitted.equations, fitted.equations.scales
    functions, found = (*equations.rates, *equations.outputs), []
    for j in sorted(switching_variables(functions)):
        step = TINY_STEP * scales.scale * (np.arange(len(point)) == j)
        below, above = values_at(functions, np.array([point - step, point + step]), fitted.values)
        if (np.abs(above - below) > JUMP * np.append(scales.rates, scales.outputs)).any():
            found.append(equations.names[j])
    return found
