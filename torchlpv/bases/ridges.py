"""Ridge functions g(a·p): one curve of a combination of variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

from torch import Tensor

from torchlpv.bases.splines import SPLINE_DEGREE, Spline


@dataclass(frozen=True)
class Ridge:
    """The cubic B-splines on `knots` of the sum of the `variables`, each times its entry in `direction`."""

    variables: tuple[int, ...]
    direction: tuple[float, ...]
    knots: tuple[float, ...]

    @cached_property
    def spline(self) -> Spline:
        return Spline(0, self.knots)

    @property
    def size(self) -> int:
        return self.spline.size

    @property
    def nonlinear(self) -> bool:
        return True

    def argument(self, points: Tensor) -> Tensor:
        """(T, variables) → (T,): a·p."""
        return points[:, list(self.variables)] @ points.new_tensor(self.direction)

    def basis(self, points: Tensor, wrt: Sequence[int] = (), shared: dict | None = None) -> Tensor:
        """(T, variables) → (T, size), differentiated once for each variable listed in `wrt`."""
        if not set(wrt) <= set(self.variables) or len(wrt) > SPLINE_DEGREE:
            return points.new_zeros(len(points), self.size)
        shared = {} if shared is None else shared
        if (self, len(wrt)) not in shared:
            shared[self, len(wrt)] = self.spline.basis(self.argument(points), len(wrt))
        return shared[self, len(wrt)] * prod(self.direction[self.variables.index(j)] for j in wrt)
