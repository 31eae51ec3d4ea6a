"""A kernel for polynomial nonlinearities."""

from torch import Tensor

from torchlpv.errors import SettingError
from torchlpv.kernels.base import Positive, ScaledKernel
from torchlpv.kernels.functionals import Functionals

# Higher powers swamp the lower ones in double precision.
MAX_DEGREE = 12


class Polynomial(ScaledKernel):
    """amplitude² · (1 + x · y / lengthscales²)^degree: all polynomials up to that degree."""

    def __init__(self, lengthscales: Positive = 1.0, amplitude: float = 1.0, degree: int = 3) -> None:
        super().__init__(lengthscales, amplitude)
        if isinstance(degree, bool) or not isinstance(degree, int) or not 1 <= degree <= MAX_DEGREE:
            raise SettingError(f"degree is {degree!r}. Give a whole number from 1 to {MAX_DEGREE}.")
        self.degree = degree

    def profile(self, x: Tensor, y: Tensor) -> Tensor:
        return (1 + (x * y).sum(-1)) ** self.degree

    def derivatives(self, left: Functionals, right: Functionals) -> Tensor:
        """A closed form for straight lines, whose functionals are those of 1 and of each variable."""
        if self.degree > 1 or type(self).profile is not Polynomial.profile:
            return super().derivatives(left, right)
        if max(left.order, right.order) > 1:
            return left.points.new_zeros(len(left), len(right))
        x, y = (self.scaled((*side.directions, side.points)[0]) for side in (left, right))
        return self.amplitude.to(x) ** 2 * (x @ y.T + (left.order + right.order == 0))
