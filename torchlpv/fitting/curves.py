"""A curve or a surface to learn: a spline whose weights have a Gaussian-process prior.

The function is a straight line or plane, which is left free, plus a smooth part of some `amplitude`. MacKay's
update learns that amplitude from the data (Neural Computation 4, 1992, "Bayesian interpolation").
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from torchlpv.expressions.splines import SPLINE_DEGREE, Knots, TensorSpline
from torchlpv.kernels import Matern

# The knots on each axis of a curve and of a surface.
KNOTS = {1: 24, 2: 8}
# The prior's lengthscale as a share of the range, and the most functions of it that are kept.
LENGTHSCALE, MOST_FUNCTIONS = 0.4, 48
# Knots reach this share of the range past the data, where a changed model's runs may go.
OVERHANG = 0.02
# The straight part's prior is this many times the function's size, so that it only keeps steps finite.
FREE = 1e3
# One update changes an amplitude by at most this factor.
MOST_CHANGE = 10.0


@dataclass(frozen=True, eq=False)
class LearnedCurve:
    """A spline on the `axes` with these `weights`. `size` is that of the function's values, roughly."""

    axes: tuple[Knots, ...]
    weights: np.ndarray
    size: float
    amplitude: float = 0.0  # with none, the function stays straight

    def __call__(self, arguments: np.ndarray) -> np.ndarray:
        """(T, axes) → (T,)."""
        return TensorSpline(self.axes, 0).evaluate(list(arguments.T), self.weights).numpy()

    @cached_property
    def sites(self) -> np.ndarray:
        """(weights, axes): Greville's sites. A straight function's weights are its values there."""
        padded = (np.pad(axis.places, SPLINE_DEGREE - 1, mode="edge") for axis in self.axes)
        along = [np.convolve(x, np.ones(SPLINE_DEGREE) / SPLINE_DEGREE, "valid") for x in padded]
        return np.stack(np.meshgrid(*along, indexing="ij"), -1).reshape(-1, len(self.axes))

    @cached_property
    def _shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the straight functions, and of the smooth part's at unit amplitude."""
        unit = (self.sites - self.sites.mean(0)) / np.ptp(self.sites, axis=0)
        straight = np.column_stack([np.ones(len(unit)), unit])
        if not self.amplitude:
            return straight, straight[:, :0]
        points = torch.from_numpy(unit)
        with torch.no_grad():
            covariance = Matern(LENGTHSCALE, nu=2.5)(points[:, None], points[None]).numpy()
        beyond = np.eye(len(unit)) - straight @ np.linalg.pinv(straight)
        variances, functions = np.linalg.eigh(beyond @ covariance @ beyond)
        kept = np.argsort(-variances)[: min(len(unit) - straight.shape[1], MOST_FUNCTIONS)]
        return straight, functions[:, kept] * np.sqrt(variances[kept] / variances.mean())

    @property
    def straight_count(self) -> int:
        """How many of the coordinates, at their start, are those of the straight part."""
        return 1 + len(self.axes)

    def prior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weights' prior mean and root, and the coordinates that give about the present weights."""
        straight, smooth = self._shapes
        mean = straight @ np.linalg.lstsq(straight, self.weights, rcond=None)[0]
        coordinates = (self.weights - mean) @ smooth / (smooth**2).sum(0) / (self.amplitude or 1.0)
        root = np.column_stack([FREE * self.size * straight, self.amplitude * smooth])
        return mean, root, np.append(np.zeros(self.straight_count), coordinates)

    def over(self, arguments: np.ndarray, amplitude: float) -> "LearnedCurve":
        """About the same function, with knots over these `arguments` (T, axes) and with another amplitude."""
        count = KNOTS[len(self.axes)] if amplitude else 2
        new = replace(self, axes=tuple(_knots(x, count) for x in arguments.T), amplitude=amplitude)
        places, factors = TensorSpline(new.axes, 0).local(list(torch.from_numpy(new.sites).T))
        collocation = torch.zeros(len(places), len(places), dtype=factors.dtype).scatter_(1, places, factors)
        return replace(new, weights=np.linalg.solve(collocation.numpy(), self(new.sites)))

    def relearned(self, coordinates: np.ndarray, variances: np.ndarray) -> "LearnedCurve":
        """After MacKay's update, from the posterior means and variances of all its coordinates."""
        smooth = slice(self.straight_count, None)
        determined = max(float(np.sum(1 - variances[smooth])), 1e-12)
        change = np.sqrt(coordinates[smooth] @ coordinates[smooth] / determined)
        return replace(self, amplitude=self.amplitude * float(np.clip(change, 1 / MOST_CHANGE, MOST_CHANGE)))


def straight_curve(level: float, slopes: np.ndarray, size: float) -> LearnedCurve:
    """The function `level` + `slopes` · arguments."""
    curve = LearnedCurve((Knots((0.0, 1.0)),) * len(slopes), np.zeros(0), size)
    return replace(curve, weights=level + curve.sites @ slopes)


def _knots(values: np.ndarray, count: int) -> Knots:
    """Knots over the values' range, which lie closer where the values do."""
    low, high = float(values.min()), float(values.max())
    margin = OVERHANG * (high - low) if high - low > 1e-9 * abs(high) + 1e-100 else abs(high) or 1.0
    shares = np.linspace(0, 1, count)
    even = low - margin + shares * (high - low + 2 * margin)
    crowded = np.concatenate([even[:1], np.quantile(values, shares[1:-1]), even[-1:]])
    return Knots(tuple(((2 * even + crowded) / 3).tolist()))
