"""A kernel's Gaussian process on one variable, as a few leading functions in a spline basis."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import asinh, inf

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.bases import SPLINE_DEGREE, Spline
from torchlpv.errors import SettingError
from torchlpv.kernels import Kernel

# Knots reach this share of the range past the data, where cleaned signals and fresh data may go.
OVERHANG = 0.05
# Fine detail is continued along its trend over this share of the range.
TREND = 0.2
# Knots are densest within this many standard deviations of the middle, and thin out towards the tails.
CORE = 0.5
# A function is dropped if its prior variance is below this share of the first one's.
NEGLIGIBLE = 1e-6
# This much weight on every knot keeps the tails, where samples are few, from being truncated.
TAIL_WEIGHT = 0.05
# About this many values show where the data lies. A range below FLAT deviations is a single point.
SAMPLED, FLAT = 1000, 1e-3
# Ranks are multiples of this, so that many components are scanned in one batch.
RANK_STEP = 4
# The knots of a step, in units of its width.
STEP_KNOTS = np.arange(-3.0, 4.0)


@dataclass(frozen=True)
class Lengthscale:
    """A lengthscale in standard deviations. A `warped` one grows towards the tails, as saturation needs."""

    lengthscale: float
    warped: bool = False

    @property
    def shortest(self) -> float:
        return self.lengthscale * (CORE if self.warped else 1.0)


class SplineAxis:
    """The splines and their priors on one standardised variable, which takes these `values` in the data.

    `middle` is where a kink is likeliest, which for a derivative is its zero.
    """

    def __init__(self, variable: int, values: Tensor, middle: float, kernel: Kernel, unit: Tensor) -> None:
        """`unit` is a standardised 1 in the user's units, in which a kernel's periods are given."""
        self.variable, self.kernel, self.unit = variable, kernel.select([variable]), unit
        self.values = values[:: max(len(values) // SAMPLED, 1)]
        low, high = float(values.min()), float(values.max())
        margin = OVERHANG * (high - low) if high - low > FLAT else 1.0
        self.range = (low - margin, high + margin)
        self.covered = (low, high) if high - low > FLAT else self.range
        self.middle = middle if low < middle < high else (low + high) / 2
        self._splines: dict[int, Spline] = {}
        self._metrics: dict[Spline, tuple[Tensor, Tensor]] = {}
        self._spectra: dict[tuple[int, Lengthscale, bool], tuple[Tensor, Tensor]] = {}

    def spline(self, knots: int) -> Spline:
        """The spline with that many knots over the range, which lie closest around the middle."""
        if knots not in self._splines:
            # Few knots are spread nearly evenly.
            core = CORE * max(1.0, 40 / knots) ** 1.2
            low, high = (asinh((end - self.middle) / core) for end in self.range)
            places = self.middle + core * np.sinh(np.linspace(low, high, knots))
            self._splines[knots] = Spline(self.variable, tuple(places.tolist()))
        return self._splines[knots]

    def spectrum(
        self, knots: int, length: Lengthscale, curved: bool, levels: int | None = None
    ) -> tuple[Tensor, Tensor]:
        """Spline weights (size, rank) of independent functions, and their variances over the data (rank,).

        With `curved`, each function's best straight line is removed, so that it is purely nonlinear.
        On a few `levels`, no more functions have a variance than those can tell apart.
        """
        if (knots, length, curved) not in self._spectra:
            self._spectra[knots, length, curved] = self._spectrum(self.spline(knots), length, curved)
        functions, variances = self._spectra[knots, length, curved]
        if levels is not None:
            # A straight line already takes two of the levels.
            variances = variances.clone()
            variances[max(levels - 2, 0) if curved else levels :] = 0.0
        return functions, variances

    def step(self, place: float, width: float) -> tuple[Spline, Float[Tensor, "weights 1"]] | None:
        """A spline and its weights that rise from −1 to 1 at `place`, like tanh((x − place) / width).

        No stationary kernel expects such a step. It has knots of its own, so it is monotone and exactly flat
        on both sides, however sharp it is. It is None unless the data covers it.
        """
        inner = place + width * STEP_KNOTS
        if not self.covered[0] < inner[0] < inner[-1] < self.covered[1]:
            return None
        spline = Spline(self.variable, (self.range[0], *inner.tolist(), self.range[1]))
        sites = (self._sites(spline) - place) / width
        weights = torch.where(sites.abs() < 1.5, sites.tanh(), sites.sign())
        return spline, weights[:, None]

    def _sites(self, spline: Spline) -> Tensor:
        """Greville's sites: interpolation there is well conditioned, and x has these very weights."""
        padded = [spline.knots[0]] * 2 + list(spline.knots) + [spline.knots[-1]] * 2
        return self.values.new_tensor(padded).unfold(0, SPLINE_DEGREE, 1).mean(1)

    def _spectrum(self, spline: Spline, length: Lengthscale, curved: bool) -> tuple[Tensor, Tensor]:
        sites = self._sites(spline)
        warped = length.warped and not self.kernel.periodic
        points = (((sites - self.middle) / CORE).asinh() if warped else sites) / length.lengthscale
        with torch.no_grad():
            kernel = self.kernel.in_units(self.unit * length.lengthscale)
            covariance = kernel(points[:, None, None], points[None, :, None])
        covariance = covariance / covariance.diagonal().mean()
        if not covariance.isfinite().all():
            raise SettingError(
                "The kernel's values overflow or vanish on the data. Its lengthscales are in standard "
                "deviations, so give it lengthscales and an amplitude nearer 1."
            )
        if spline not in self._metrics:
            at, basis = spline.basis(sites), spline.basis(self.values)
            self._metrics[spline] = at, basis.T @ basis / len(basis) + TAIL_WEIGHT * at.T @ at / len(sites)
        collocation, metric = self._metrics[spline]
        variances, functions = torch.linalg.eigh(covariance)
        root = torch.linalg.solve(collocation, functions * variances.clamp_min(0).sqrt())
        if length.shortest < 1:
            root = self._straightened(root, sites)
        if curved:
            line = torch.stack([torch.ones_like(sites), sites], 1)
            root = root - line @ torch.linalg.solve(line.T @ metric @ line, line.T @ metric @ root)
        variances, rotation = torch.linalg.eigh(root.T @ metric @ root)
        return (root @ rotation).flip(1), variances.flip(0).clamp_min(0)

    def _straightened(self, root: Tensor, sites: Tensor) -> Tensor:
        """Beyond the data, each function follows its trend over the outer part, and not its last wiggle."""
        low, high = self.covered
        for edge, inner in ((low, low + TREND * (high - low)), (high, high - TREND * (high - low))):
            outside = (sites - edge) * (edge - inner) > 0
            last = int((sites - edge).abs().masked_fill(outside, inf).argmin())
            before = int((sites - inner).abs().masked_fill(outside | (sites == sites[last]), inf).argmin())
            slope = (root[last] - root[before]) / (sites[last] - sites[before])
            root = torch.where(outside[:, None], root[last] + (sites - sites[last])[:, None] * slope, root)
        return root


def product_root(spectra: Sequence[tuple[Tensor, Tensor]], limit: int) -> Float[Tensor, "weights rank"]:
    """At most `limit` leading functions of a product of processes, of unit variance in all."""
    variances = spectra[0][1]
    for _, following in spectra[1:]:
        variances = torch.outer(variances, following).flatten()
    rank = int((variances > max(NEGLIGIBLE * float(variances.max()), 1e-12)).sum())
    order = variances.argsort(descending=True, stable=True)
    order = order[: min(-(-rank // RANK_STEP) * RANK_STEP, limit, int((variances > 0).sum()))]
    picks = np.unravel_index(order.cpu().numpy(), [len(each) for _, each in spectra])
    root = variances.new_ones(1, len(order))
    for (functions, _), pick in zip(spectra, picks, strict=True):
        root = (root[:, None] * functions[:, pick]).flatten(0, 1)
    return root / variances[order].sum().sqrt()
