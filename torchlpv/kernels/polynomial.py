"""A kernel for polynomial nonlinearities."""

from torch import Tensor

from torchlpv.errors import SettingError
from torchlpv.kernels.base import Positive, ScaledKernel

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
