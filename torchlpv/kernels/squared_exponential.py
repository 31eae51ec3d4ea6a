"""The paper's kernel."""

from functools import cache

import torch
from torch import Tensor

from torchlpv.kernels.base import ScaledKernel, squared_distance
from torchlpv.kernels.functionals import Functionals


class SquaredExponential(ScaledKernel):
    """amplitude² · exp(−r² / 2), where r is the distance in lengthscales."""

    def profile(self, x: Tensor, y: Tensor) -> Tensor:
        return torch.exp(-0.5 * squared_distance(x, y))

    def derivatives(self, left: Functionals, right: Functionals) -> Tensor:
        """The closed form: k times a Hermite polynomial in the projections of x − y on the directions."""
        if type(self).profile is not SquaredExponential.profile:
            return super().derivatives(left, right)
        # Products stand in for the differences x − y, so a common offset would cost digits.
        origin = right.points.detach().mean(0)
        x, y = self.scaled(left.points - origin), self.scaled(right.points - origin)
        of_x = [self.scaled(direction) for direction in left.directions]
        of_y = [self.scaled(direction) for direction in right.directions]
        directions = of_x + of_y
        slopes = [_products(a, -(a * x).sum(1), y) for a in of_x]
        slopes += [_products(x, x.new_zeros(len(x)), b, -(b * y).sum(1)) for b in of_y]

        @cache
        def curvature(i: int, j: int) -> Tensor:
            if i < left.order <= j:
                return directions[i] @ directions[j].T
            same_side = -(directions[i] * directions[j]).sum(1)
            return same_side[:, None] if j < left.order else same_side

        value = _products(x, 2 * self.log_amplitude.to(x) - (x * x).sum(1) / 2, y, -(y * y).sum(1) / 2).exp()
        # The exponent is quadratic, so each direction meets it alone or together with one other.
        table: dict[tuple[int, ...], Tensor] = {(): value}
        for subset in _subsets(tuple(range(len(directions)))):
            first, rest = subset[0], subset[1:]
            table[subset] = slopes[first] * table[rest]
            for other in rest:
                without = tuple(i for i in rest if i != other)
                table[subset] = torch.addcmul(table[subset], curvature(first, other), table[without])
        return table[tuple(range(len(directions)))]


def _products(x: Tensor, of_x: Tensor, y: Tensor, of_y: Tensor | None = None) -> Tensor:
    """x @ y.T plus a number for each row and each column, in one pass over the large matrix."""
    of_y = y.new_zeros(len(y)) if of_y is None else of_y
    left = torch.column_stack([x, of_x, torch.ones_like(of_x)])
    return left @ torch.column_stack([y, torch.ones_like(of_y), of_y]).T


@cache
def _subsets(members: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """The sets of directions that the recursion for `members` passes through, smallest first."""
    if not members:
        return ()
    rest = members[1:]
    smaller = [rest, *(tuple(i for i in rest if i != other) for other in rest)]
    return (*sorted({subset for part in smaller for subset in _subsets(part)}, key=len), members)
