"""The finite space that holds every estimator's solution, by the representer theorem."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torchlpv.equations import Equation
from torchlpv.errors import SettingError, SolverError
from torchlpv.kernels import Functionals, VectorKernel

# The Gram matrix is dense: this many functionals take 0.8 GB, and their factorisation some minutes.
MAX_FUNCTIONALS = 10_000
# This many kernel values, 32 MB, are turned into rows at a time.
CHUNK = 2**22
# Eigenvalues below this share of the largest are rounding, and whitening could blow them up.
NULL_EIGENVALUE = 1e-14


@dataclass(frozen=True, eq=False)
class Span:
    """The kernel with each of the equation's rows, and each of the `constraints`, applied to one argument.

    Functionals here are of all the equation's variables. `kernel` sees only those `kept`.
    """

    kernel: VectorKernel
    equation: Equation
    kept: tuple[int, ...]
    constraints: tuple[Functionals, ...] = ()

    @property
    def points(self) -> Tensor:
        """(T, variables), or (T, 1) for coefficients that are functions of time."""
        return self.equation.time[:, None] if self.kernel.over_time else self.equation.trajectory

    @property
    def samples(self) -> Functionals:
        """The equation's right side at each instant: c · q for a pair, and f for a record."""
        directions = self.equation.directions
        return Functionals(self.points, () if directions is None else (directions,))

    def against(self, functionals: Functionals) -> Tensor:
        """(rows + constraints, len(functionals)): `functionals` applied to each spanning function."""
        return torch.cat([self._rows(functionals), *(self._gram(c, functionals) for c in self.constraints)])

    def combination(self, expansion: Tensor) -> Callable[[Functionals], Tensor]:
        """`expansion @ against(functionals)`, with the rows taken back to the instants once, for speed."""
        parts = expansion.split([self.equation.size, *map(len, self.constraints)])
        on_samples = transposed(self.equation.rows, self.equation.target, parts[0])
        terms = list(zip((on_samples, *parts[1:]), (self.samples, *self.constraints), strict=True))
        return lambda functionals: torch.stack([w @ self._gram(own, functionals) for w, own in terms]).sum(0)

    def features(self, rank: int | None = None) -> tuple[Tensor, Tensor]:
        """R and B, both (rows + constraints, rank), with R Rᵀ the Gram matrix G and R = G B.

        B combines the spanning functions into orthonormal ones, and R holds the functionals' values on those.
        """
        rows = self.equation.size
        sizes = [rows, *map(len, self.constraints)]
        if sum(sizes) > MAX_FUNCTIONALS:
            raise SettingError(
                f"{rows:,} rows and {sum(sizes[1:]):,} constraints are too many for the exact form, whose "
                f"limit is {MAX_FUNCTIONALS:,} together. Use fewer nodes, a narrower band or a shorter "
                "stretch, or use `detect`, which takes records of any length."
            )
        sides = [self.against(constraint) for constraint in self.constraints]
        data = self.equation.rows(self._rows(self.samples).T)
        matrix = torch.cat([torch.cat([data, *(side[:rows].T for side in sides)]), *sides], dim=1)
        return _factor(matrix, sizes, rank)

    def _rows(self, functionals: Functionals) -> Tensor:
        step = max(1, CHUNK // len(self.points))
        chunks = (functionals[start : start + step] for start in range(0, max(len(functionals), 1), step))
        return torch.cat([self.equation.rows(self._gram(self.samples, chunk)) for chunk in chunks], dim=1)

    def _gram(self, left: Functionals, right: Functionals) -> Tensor:
        if not self.kept:
            return left.points.new_zeros(len(left), len(right))
        return self.kernel.gram(self._restricted(left), self._restricted(right))

    def _restricted(self, functionals: Functionals) -> Functionals:
        kept = list(self.kept)
        points = functionals.points if self.kernel.over_time else functionals.points[:, kept]
        return Functionals(points, tuple(direction[:, kept] for direction in functionals.directions))


def transposed(linear: Callable[[Tensor], Tensor], like: Tensor, weights: Tensor | float = 1.0) -> Tensor:
    """Aᵀ `weights`, where A is the `linear` function of tensors shaped as `like`. Gradients pass through."""
    keep_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        probe = torch.zeros_like(like, requires_grad=True)
        return torch.autograd.grad((linear(probe) * weights).sum(), probe, create_graph=keep_graph)[0]


def _factor(matrix: Tensor, sizes: list[int], rank: int | None) -> tuple[Tensor, Tensor]:
    """Eigenvectors only choose the subspace, without gradients: their derivative fails at close eigenvalues.

    The factor within it comes from a Cholesky factorisation of what is the identity to rounding.
    """
    if not matrix.isfinite().all():
        raise SolverError(
            "The kernel's values on this data are not finite. Choose lengthscales and an amplitude of the "
            "size of the variables, or use `equation.standardised()`."
        )
    with torch.no_grad():
        # Rounding is relative to each block's largest entries, and the blocks differ in their units.
        largest = torch.cat([part.max().expand(len(part)) for part in matrix.diagonal().split(sizes)])
        scale = torch.where(largest > torch.finfo(matrix.dtype).tiny, largest, 1.0).rsqrt()
        values, vectors = torch.linalg.eigh(scale[:, None] * matrix * scale)
        # A negative eigenvalue shows how large the rounding really is.
        floor = max(NULL_EIGENVALUE * values[-1].item(), -4 * values[0].item())
        live = torch.nonzero(values > floor)[:, 0].flip(0)[:rank]
        basis = scale[:, None] * vectors[:, live] * values[live].rsqrt()
    features = matrix @ basis
    if matrix.requires_grad:
        overlap = basis.T @ features
        factor, failed = torch.linalg.cholesky_ex((overlap + overlap.T) / 2, upper=True)
        if failed:
            raise SolverError("The kernel's Gram matrix is lost in rounding. Use shorter lengthscales.")
        features, basis = (
            torch.linalg.solve_triangular(factor, part, upper=True, left=False) for part in (features, basis)
        )
    padding = (0, (rank or max(len(live), 1)) - len(live))
    return torch.nn.functional.pad(features, padding), torch.nn.functional.pad(basis, padding)
