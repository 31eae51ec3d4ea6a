"""The finite basis that holds an estimator's solution, by the representer theorem."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.equations import Equation
from torchlpv.equations.equation import evenly_spaced
from torchlpv.errors import SettingError, SolverError
from torchlpv.inference.gaussian import factorise, identity, whiten
from torchlpv.kernels import Functionals, VectorKernel

# The Gram matrix is dense: this many functionals take 0.8 GB, and their factorisation some minutes.
MAX_FUNCTIONALS = 10_000
# This many kernel values, 32 MB, are turned into rows at a time.
CHUNK = 2**22
# Eigenvalues below this share of the largest are rounding, and whitening could blow them up.
NULL_EIGENVALUE = 1e-14
# The same for inducing instants, whose functions are also evaluated away from them.
NULL_INDUCING = 1e-12
TINY = torch.finfo(torch.float64).tiny


@dataclass(frozen=True, eq=False)
class RepresenterBasis:
    """One function for each of the equation's rows and `constraints`: the kernel, with that applied to it.

    With `inducing`, about that many instants stand in for the rows. This is the Nyström approximation, whose
    cost is linear in the data. Functionals are of all the variables, and `kernel` sees only those `kept`.
    """

    kernel: VectorKernel
    equation: Equation
    kept: tuple[int, ...]
    constraints: tuple[Functionals, ...] = ()
    inducing: int | None = None

    @property
    def points(self) -> Float[Tensor, "points dimensions"]:
        """The operating points, or the instants for coefficients that are functions of time."""
        return self.equation.time[:, None] if self.kernel.over_time else self.equation.trajectory

    @property
    def samples(self) -> Functionals:
        """The equation's right side at each instant: c · q for a pair, and f for a record."""
        directions = self.equation.directions
        return Functionals(self.points, () if directions is None else (directions,))

    def against(self, functionals: Functionals) -> Float[Tensor, "functions functionals"]:
        """`functionals` applied to each function of the basis."""
        data = self._rows(functionals) if self.inducing is None else self._gram(self._centres, functionals)
        return torch.cat([data, *(self._gram(c, functionals) for c in self.constraints)])

    def combination(self, expansion: Float[Tensor, " functions"]) -> Callable[[Functionals], Tensor]:
        """`expansion @ against(functionals)`, with the rows taken back to the instants once, for speed."""
        data, *parts = expansion.split(self._sizes)
        if self.inducing is None:
            data = transposed(self.equation.rows, self.equation.target, data)
        terms = list(zip((data, *parts), (self._centres, *self.constraints), strict=True))
        return lambda functionals: torch.stack([w @ self._gram(own, functionals) for w, own in terms]).sum(0)

    def orthonormal(
        self, rank: int | None = None
    ) -> tuple[Float[Tensor, "values rank"], Float[Tensor, "functions rank"]]:
        """Orthonormal combinations of the basis: their rows and constraints' values, and their weights."""
        sizes, first = self._sizes, self._sizes[0]
        if sum(sizes) > MAX_FUNCTIONALS:
            raise SettingError(
                f"{first:,} rows and {sum(sizes[1:]):,} constraints are too many for the exact form, whose "
                f"limit is {MAX_FUNCTIONALS:,} together. Use fewer nodes, a narrower band or a shorter "
                "stretch, or use `detect`, which takes records of any length."
            )
        sides = [self.against(constraint) for constraint in self.constraints]
        if self.inducing is not None:
            along = self.against(self.samples)
            matrix = torch.cat([along[:, self._instants], *sides], 1)
            if sides or rank:
                values, weights = _factor(matrix, sizes, rank, NULL_INDUCING)
            else:
                values = factorise(_finite(matrix) + torch.diag(NULL_INDUCING * matrix.diagonal() + TINY))
                weights = whiten(values, identity(first, values)).T
            rows = self.equation.rows(along.T) @ weights
            return torch.cat([rows, values[first:]]), weights
        data = self.equation.rows(self._rows(self.samples).T)
        matrix = torch.cat([torch.cat([data, *(side[:first].T for side in sides)]), *sides], dim=1)
        return _factor(matrix, sizes, rank, NULL_EIGENVALUE)

    @cached_property
    def _instants(self) -> Tensor:
        """The inducing instants, which include each variable's extremes."""
        assert self.inducing is not None
        extremes = torch.cat([self.points.argmin(0), self.points.argmax(0)])
        return torch.cat([extremes.new_tensor(evenly_spaced(len(self.points), self.inducing)), extremes])

    @cached_property
    def _centres(self) -> Functionals:
        """The samples that the basis is built on."""
        return self.samples if self.inducing is None else self.samples[self._instants]

    @property
    def _sizes(self) -> list[int]:
        data = self.equation.size if self.inducing is None else len(self._centres)
        return [data, *map(len, self.constraints)]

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


def _finite(matrix: Tensor) -> Tensor:
    if not matrix.isfinite().all():
        raise SolverError(
            "The kernel's values on this data are not finite. Choose lengthscales and an amplitude of the "
            "size of the variables, or use `equation.standardised()`."
        )
    return matrix


def _factor(matrix: Tensor, sizes: list[int], rank: int | None, null: float) -> tuple[Tensor, Tensor]:
    """Eigenvectors only choose the subspace, without gradients: their derivative fails at close eigenvalues.

    The factor within it comes from a Cholesky factorisation of what is the identity to rounding.
    """
    with torch.no_grad():
        # Rounding is relative to each block's largest entries, and the blocks differ in their units.
        largest = torch.cat([part.max().expand(len(part)) for part in matrix.diagonal().split(sizes)])
        scale = torch.where(largest > TINY, largest, 1.0).rsqrt()
        values, vectors = torch.linalg.eigh(scale[:, None] * _finite(matrix) * scale)
        # A negative eigenvalue shows how large the rounding really is.
        floor = max(null * values[-1].item(), -4 * values[0].item())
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
