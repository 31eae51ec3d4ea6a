"""Powers of one variable."""

from dataclasses import dataclass
from math import inf, perm

from torch import Tensor

UNLIMITED = (-inf, inf)


@dataclass(frozen=True)
class Power:
    """The single function x**degree of one variable, continued along its tangents beyond the `limits`."""

    variable: int
    degree: int
    limits: tuple[float, float] = UNLIMITED

    @property
    def size(self) -> int:
        return 1

    def basis(self, x: Tensor, derivative: int = 0) -> Tensor:
        """(T,) → (T, 1)."""
        if self.limits == UNLIMITED:
            return self._power(x, derivative)[:, None]
        inside = x.clamp(*self.limits)
        value = self._power(inside, derivative)
        if derivative == 0:
            value = value + self._power(inside, 1) * (x - inside)
        return (value * (x == inside) if derivative > 1 else value)[:, None]

    def _power(self, x: Tensor, derivative: int) -> Tensor:
        power = x ** max(self.degree - derivative, 0)
        return perm(self.degree, derivative) * power if derivative else power
