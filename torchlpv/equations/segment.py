"""One stretch of the working grid, and its frequency-domain rows."""

from dataclasses import dataclass
from functools import lru_cache
from math import pi, sqrt

import numpy as np
import torch
from torch import Tensor

# The images of a held input fall off so that this many leave an error under 0.2 %.
IMAGES = 200


def transient_basis(bins: int, degree: int) -> Tensor:
    """(2 bins + 1, degree + 1): Legendre polynomials in jω with real coefficients, as real rows.

    The rows are the real parts of bins 0 to `bins`, then the imaginary parts of bins 1 to `bins`.
    """
    values = np.polynomial.legendre.legvander(np.arange(bins + 1) / bins, max(degree, 0))[:, : degree + 1]
    return real_rows(torch.from_numpy(values * 1j ** np.arange(degree + 1)))


def real_rows(spectrum: Tensor) -> Tensor:
    """(bins + 1, ...) complex → (2 bins + 1, ...) real, so that white noise keeps its variance in each."""
    return torch.cat([spectrum.real[:1], sqrt(2) * spectrum.real[1:], sqrt(2) * spectrum.imag[1:]])


@dataclass(frozen=True)
class Segment:
    """`length` points of the grid, `step` samples apart, whose bins 0 to `bins` are kept."""

    length: int
    step: float
    bins: int
    transient_degree: int

    @property
    def samples(self) -> float:
        return self.length * self.step

    @property
    def size(self) -> int:
        """The number of rows."""
        return 2 * self.bins - self.transient_degree

    def spectrum(self, values: Tensor) -> Tensor:
        """(length, columns) → (bins + 1, columns): the unitary DFT of the samples, timed from the edge."""
        transform = torch.fft.rfft(values.T, dim=1)[:, : self.bins + 1].T
        return transform * self.phases(torch.arange(self.bins + 1, device=values.device))[:, None]

    def phases(self, bins: Tensor) -> Tensor:
        """What turns the grid's plain DFT at `bins`, which may be fractional, into `spectrum`."""
        return sqrt(self.samples) / self.length * torch.exp(-1j * pi * bins.double() / self.length)

    @lru_cache(maxsize=64)  # noqa: B019
    def hold_gain(self, order: int, delay: float = 0.0) -> np.ndarray:
        """(bins + 1,): the factor on a held input's spectrum, in an equation of this order.

        The steps leave images in the output, and sampling folds those into the band. Their phases follow
        the input's `delay`, in samples.
        """
        frequencies = np.arange(self.bins + 1) / self.samples
        images = np.r_[-IMAGES:0, 1 : IMAGES + 1][:, None]
        phases = np.exp(-2j * pi * images * delay)
        folded = 1 + (phases * (frequencies / (frequencies + images)) ** (order + 1)).sum(0)
        # Two points a sample draw each step with slightly the wrong spectrum, to second order.
        return folded * (np.sinc(frequencies) / np.cos(pi * frequencies / 2) if self.step < 1 else 1.0)

    def rows(self, values: Tensor) -> Tensor:
        """(length, columns) → (size, columns)."""
        if not values.shape[1]:
            return values.new_zeros(self.size, 0)
        return self.project(real_rows(self.spectrum(values)))

    def project(self, rows: Tensor) -> Tensor:
        """(2 bins + 1, columns) → (size, columns): orthonormal coordinates that no transient moves."""
        if self.transient_degree < 0:
            return rows
        left, right = _reflection(self.bins, self.transient_degree, rows.device)
        return torch.addmm(rows[self.transient_degree + 1 :], left, right @ rows, alpha=-1)


@lru_cache(maxsize=64)
def _reflection(bins: int, degree: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Householder's Qᵀ = I − left @ right, without its first rows. Low rank makes it cheap to apply."""
    packed, scales = torch.geqrf(transient_basis(bins, degree))
    vectors = packed.tril(-1) + torch.eye(*packed.shape, dtype=packed.dtype, device=packed.device)
    right = torch.zeros_like(vectors.T)
    for i, scale in enumerate(scales):
        right[i] = scale * (vectors[:, i] - (vectors[:, i] @ vectors) @ right)
    return vectors[degree + 1 :].contiguous().to(device), right.contiguous().to(device)
