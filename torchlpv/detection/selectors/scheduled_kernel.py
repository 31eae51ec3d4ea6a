"""The kernel of an f that is linear in all but its scheduling variables."""

from collections.abc import Collection, Sequence
from itertools import product

from torch import Tensor

from torchlpv.kernels import Kernel, Polynomial, Restricted
from torchlpv.kernels.functionals import Functionals


class ScheduledKernel(Kernel):
    """k(p, p′) (1 + x · x′), where p holds the `scheduling` variables, by position, and x the others.

    Its functions are Σⱼ aⱼ(p) xⱼ + c(p), where c and each aⱼ are independent and have the `kernel` k.
    `count` is the number of all variables.
    """

    def __init__(self, kernel: Kernel, scheduling: Collection[int], count: int) -> None:
        super().__init__()
        self.kernel, self.scheduling = kernel, sorted(scheduling)
        self.others = [j for j in range(count) if j not in scheduling]
        self.line = Polynomial(degree=1).requires_grad_(False)

    @property
    def smoothness(self) -> float:
        return self.kernel.smoothness

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        return self._of_scheduling()(x, y) * self._of_others()(x, y)

    def derivatives(self, left: Functionals, right: Functionals) -> Tensor:
        """By Leibniz's rule. The linear factor takes at most one of the directions on each side."""
        curved, linear = self._of_scheduling(), self._of_others()
        first, *others = (
            curved.derivatives(left_rest, right_rest) * linear.derivatives(left_one, right_one)
            for (left_one, left_rest), (right_one, right_rest) in product(_shares(left), _shares(right))
        )
        return sum(others, first)

    def select(self, indices: Sequence[int]) -> Kernel:
        places = [place for place, j in enumerate(indices) if j in self.scheduling]
        if len(places) == len(indices):
            return self.kernel.select(indices)
        return ScheduledKernel(self.kernel.select(indices), places, len(indices)) if places else self.line

    def _convert(self, units: Tensor) -> None:
        self.kernel._convert(units)

    def _of_scheduling(self) -> Kernel:
        return Restricted(self.kernel.select(self.scheduling), self.scheduling)

    def _of_others(self) -> Kernel:
        return Restricted(self.line, self.others)


def _shares(whole: Functionals) -> list[tuple[Functionals, Functionals]]:
    """Each way to give none or one of the directions to a first factor, and the rest to a second."""
    points, directions = whole.points, tuple(whole.directions)
    return [(Functionals(points, ()), whole)] + [
        (Functionals(points, (one,)), Functionals(points, directions[:i] + directions[i + 1 :]))
        for i, one in enumerate(directions)
    ]
