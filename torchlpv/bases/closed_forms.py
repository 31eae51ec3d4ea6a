"""One function that is written as an expression."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchlpv.bases.basis import Basis
from torchlpv.expressions.graph import Expression, variable


@dataclass(frozen=True)
class ClosedForm:
    """An `expression` without parameters, of the variables in the user's units: `centre` + `scale` · points.

    `known` if the user gave it. It is then no part of the structure that was found.
    """

    expression: Expression
    centre: tuple[float, ...]
    scale: tuple[float, ...]
    known: bool = False

    @property
    def variables(self) -> tuple[int, ...]:
        return self.expression.variables

    @property
    def size(self) -> int:
        return 1

    @property
    def nonlinear(self) -> bool:
        """Only a number and a bare variable count as linear."""
        return bool(self.variables and self.expression.arguments)

    @cached_property
    def standardised(self) -> Expression:
        """The same function of the standardised variables."""
        pairs = enumerate(zip(self.centre, self.scale, strict=True))
        return self.expression.substituted("variable", [scale * variable(j) + at for j, (at, scale) in pairs])

    def basis(self, points: Tensor, wrt: Sequence[int] = (), shared: dict | None = None) -> Tensor:
        """(T, variables) → (T, 1), differentiated once for each variable listed in `wrt`."""
        expression = self.standardised
        for j in wrt:
            expression = expression.derivative(variable(j))
        values = expression.evaluate(points.T, library=torch).expand(len(points))
        if wrt and not values.isfinite().all():  # a cusp, such as that of √|x| at 0, counts as flat
            cusps = ~values.isfinite() & self.basis(points)[:, 0].isfinite()
            values = values.masked_fill(cusps, 0.0)
        return values[:, None]


def is_known(term: Basis) -> bool:
    return isinstance(term, ClosedForm) and term.known
