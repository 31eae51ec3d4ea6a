"""The Gram matrix of any two sets of functionals."""

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.errors import SettingError
from torchlpv.kernels.base import Kernel
from torchlpv.kernels.functionals import Functionals

# Each derivative doubles autograd's intermediates. This many numbers of them, 32 MB, are built at a time.
CHUNK = 2**22
_NEEDED_BY = {1: "LPV coefficients need", 2: "The scheduling selector and the Hessian need"}


def gram(kernel: Kernel, left: Functionals, right: Functionals) -> Float[Tensor, "left right"]:
    """Entry (i, j) is k with functional i applied to x and functional j to y."""
    require_smoothness(kernel, max(left.order, right.order))
    per_row = max(1, len(right) * left.points.shape[-1] * 2 ** (left.order + right.order))
    step = max(1, CHUNK // per_row)
    if len(left) <= step:
        return kernel.derivatives(left, right)
    starts = range(0, len(left), step)
    return torch.cat([kernel.derivatives(left[start : start + step], right) for start in starts])


def require_smoothness(kernel: Kernel, order: int) -> None:
    if kernel.smoothness < order:
        raise SettingError(
            f"The kernel is too rough. {_NEEDED_BY.get(order, 'These functionals need')} derivatives of "
            f"order {order} in each argument, and it has them up to order {kernel.smoothness:g}. "
            f"Use a smoother kernel, such as a Matérn with nu={order + 0.5} or more."
        )
