"""Matrix-valued kernels: spaces for the vector c of LPV coefficients."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torchlpv.errors import SettingError
from torchlpv.kernels.base import Kernel
from torchlpv.kernels.functionals import Functionals, partials
from torchlpv.kernels.gram import gram


class VectorKernel(nn.Module):
    """A functional's first direction q picks c · q, and its further directions differentiate that."""

    over_time = False  # whether the points are instants, not operating points
    symmetric = False  # whether the Jacobian of c is a Hessian

    def gram(self, left: Functionals, right: Functionals) -> Tensor:
        raise NotImplementedError

    def select(self, indices: Sequence[int]) -> "VectorKernel":
        """The kernel without the other variables' rows and columns. It shares the parameters."""
        raise NotImplementedError

    def forward(self, x: Tensor, y: Tensor, variables: int | None = None) -> Tensor:
        """(n, d) and (m, d) → K(x, y), (n, m, variables, variables). `variables` is d unless over time."""
        size = variables or x.shape[-1]
        entries = [(j,) for j in range(size)]
        matrix = self.gram(partials(x, entries, size), partials(y, entries, size))
        return matrix.reshape(size, len(x), size, len(y)).permute(1, 3, 0, 2)


class CurlFree(VectorKernel):
    """K = ∇ₓ∇ᵧᵀ k, so that c is the gradient of some f in the space of `kernel`."""

    symmetric = True

    def __init__(self, kernel: Kernel) -> None:
        super().__init__()
        self.kernel = _scalar(kernel)

    def gram(self, left: Functionals, right: Functionals) -> Tensor:
        return gram(self.kernel, left, right)

    def select(self, indices: Sequence[int]) -> "CurlFree":
        return CurlFree(self.kernel.select(indices))


class Diagonal(VectorKernel):
    """K = k · I: unrelated coefficients, of the operating point (LPV) or, with `over_time`, of time (LTV)."""

    def __init__(self, kernel: Kernel, over_time: bool = False) -> None:
        super().__init__()
        self.kernel, self.over_time = _scalar(kernel), over_time

    def gram(self, left: Functionals, right: Functionals) -> Tensor:
        of_left, of_right = (Functionals(side.points, side.directions[1:]) for side in (left, right))
        return (left.directions[0] @ right.directions[0].T) * gram(self.kernel, of_left, of_right)

    def select(self, indices: Sequence[int]) -> "Diagonal":
        return self if self.over_time else Diagonal(self.kernel.select(indices))


class BlockDiagonal(VectorKernel):
    """The coefficients of each of the `blocks` depend on that block alone. All other coefficients are zero.

    As in the paper's refit, a block of several variables is curl-free, and a lone coefficient has k itself.
    """

    symmetric = True

    def __init__(self, kernel: Kernel, blocks: Sequence[Sequence[int]]) -> None:
        super().__init__()
        self.kernel, self.blocks = _scalar(kernel), [list(block) for block in blocks]

    def gram(self, left: Functionals, right: Functionals) -> Tensor:
        total = left.points.new_zeros(len(left), len(right))
        for block in self.blocks:
            kernel = (CurlFree if len(block) > 1 else Diagonal)(self.kernel.select(block))
            total = total + kernel.gram(_columns(left, block), _columns(right, block))
        return total

    def select(self, indices: Sequence[int]) -> "BlockDiagonal":
        blocks = [[list(indices).index(j) for j in block if j in indices] for block in self.blocks]
        return BlockDiagonal(self.kernel.select(indices), [block for block in blocks if block])


def _columns(functionals: Functionals, block: list[int]) -> Functionals:
    index = torch.tensor(block, device=functionals.points.device)
    return functionals.map(lambda part: part[:, index])


def _scalar(kernel: Kernel) -> Kernel:
    if not isinstance(kernel, Kernel):
        raise SettingError(f"kernel is {kernel!r}. Give a scalar kernel, such as SquaredExponential().")
    return kernel
