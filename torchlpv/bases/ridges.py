"""Ridge functions g(a·p): one curve of a combination of variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import torch
from torch import Tensor

from torchlpv.bases.splines import Spline
from torchlpv.expressions.splines import SPLINE_DEGREE


@dataclass(frozen=True)
class Ridge:
    """The cubic B-splines on `knots` of a·p, where a is the `direction` among the `variables`.

    The same splines follow once more for each b of `tilts`, times b·p. Since g((a + εb)·p) is nearly
    g(a·p) + ε g′(a·p) b·p, those let a fit that is linear in its weights turn the direction a little.
    """

    variables: tuple[int, ...]
    direction: tuple[float, ...]
    knots: tuple[float, ...]
    tilts: tuple[tuple[float, ...], ...] = ()

    @cached_property
    def spline(self) -> Spline:
        return Spline(0, self.knots)

    @property
    def size(self) -> int:
        return self.spline.size * (1 + len(self.tilts))

    @property
    def nonlinear(self) -> bool:
        return True

    def argument(self, points: Tensor) -> Tensor:
        """(T, variables) → (T,): a·p."""
        return points[:, list(self.variables)] @ points.new_tensor(self.direction)

    def basis(self, points: Tensor, wrt: Sequence[int] = (), shared: dict | None = None) -> Tensor:
        """(T, variables) → (T, size), differentiated once for each variable listed in `wrt`."""
        if not set(wrt) <= set(self.variables):
            return points.new_zeros(len(points), self.size)
        shared, places = {} if shared is None else shared, [self.variables.index(j) for j in wrt]

        def splines(among: Sequence[int]) -> Tensor:
            key = self.variables, self.direction, self.knots, len(among)
            if key not in shared:
                shared[key] = self.spline.basis(self.argument(points), min(len(among), SPLINE_DEGREE))
            return shared[key] * (prod(self.direction[i] for i in among) * (len(among) <= SPLINE_DEGREE))

        parts = [splines(places)]
        for tilt in self.tilts:
            part = parts[0] * (points[:, list(self.variables)] @ points.new_tensor(tilt))[:, None]
            parts.append(
                part + sum(tilt[i] * splines(places[:n] + places[n + 1 :]) for n, i in enumerate(places))
            )
        return torch.cat(parts, 1)
