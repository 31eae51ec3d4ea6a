"""One function that is written as an expression."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchlpv.bases.expressions import Expression, variable


@dataclass(frozen=True)
class ClosedForm:
    """An `expression` of the standardised variables, without parameters. `known` if the user gave it."""

    expression: Expression
    known: bool = False

    @property
    def variables(self) -> tuple[int, ...]:
        return self.expression.variables

    @property
    def size(self) -> int:
        return 1

    @cached_property
    def nonlinear(self) -> bool:
        """Only a number and a bare variable count as linear, whose weights are then f's own coefficients."""
        return bool(self.variables and self.expression.arguments)

    def basis(self, points: Tensor, wrt: Sequence[int] = (), shared: dict | None = None) -> Tensor:
        """(T, variables) → (T, 1), differentiated once for each variable listed in `wrt`."""
        expression = self.expression
        for j in wrt:
            expression = expression.derivative(variable(j))
        values = expression.evaluate(points.T, library=torch).expand(len(points))
        if wrt and not values.isfinite().all():  # a cusp, such as that of √|x| at 0, counts as flat
            cusps = ~values.isfinite() & self.basis(points)[:, 0].isfinite()
            values = values.masked_fill(cusps, 0.0)
        return values[:, None]
