"""Powers of one variable."""

from dataclasses import dataclass
from math import perm

from torch import Tensor


@dataclass(frozen=True)
class Power:
    """The single function x**degree of one variable."""

    variable: int
    degree: int

    @property
    def size(self) -> int:
        return 1

    def basis(self, x: Tensor, derivative: int = 0) -> Tensor:
        """(T,) → (T, 1)."""
        power = x ** max(self.degree - derivative, 0)
        return (perm(self.degree, derivative) * power if derivative else power)[:, None]
