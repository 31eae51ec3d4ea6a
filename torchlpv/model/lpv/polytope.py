"""A box in the space of a matrix's entries that encloses the matrix over a range of its arguments."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import qr

# The entries are first sought on a grid of about this many points, and at as many random ones.
POINTS = 2048
# Each extreme is then sought about the best point so far, in rounds that halve the region.
ROUNDS, TRIES = 16, 32
# The box is wider by this share than the extremes that were found, for what that search leaves.
MARGIN = 1e-4
# A change of the entries by less than this, where their natural size is 1, is rounding.
ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points `centre` + Σₖ cₖ `edges`[k], with each cₖ from −1 to 1."""

    centre: np.ndarray  # (entries,)
    edges: np.ndarray  # (dimensions, entries): half of each edge

    @property
    def signs(self) -> np.ndarray:
        """(vertices, dimensions): the cₖ of each vertex."""
        return np.array(list(product((-1.0, 1.0), repeat=len(self.edges))))

    @property
    def vertices(self) -> np.ndarray:
        return self.centre + self.signs @ self.edges

    def weights(self, entries: np.ndarray) -> np.ndarray:
        """(T, vertices): convex weights that give the `entries` (T, entries), once clipped to the box."""
        coordinates = ((entries - self.centre) @ np.linalg.pinv(self.edges)).clip(-1.0, 1.0)
        return ((1 + coordinates[:, None] * self.signs) / 2).prod(2)


def enclosing(
    entries_at: Callable[[np.ndarray], np.ndarray], lower: np.ndarray, upper: np.ndarray, kink: np.ndarray
) -> Polytope:
    """The box about `entries_at`, a map (T, arguments) → (T, entries), between `lower` and `upper`.

    Entries that move together share an edge. The edges follow single entries or the principal axes,
    whichever makes the smaller box. The grid passes through the point `kink`, where narrow peaks are likely.
    """
    generator = np.random.default_rng(0)
    points = np.vstack([_grid(lower, upper, kink), generator.uniform(lower, upper, (POINTS, len(lower)))])
    entries = entries_at(points)
    mean = entries.mean(0)
    _, strengths, axes = np.linalg.svd((entries - mean) / np.sqrt(len(points)), full_matrices=False)
    axes = axes[strengths > ROUNDING * max(1.0, np.abs(entries).max(initial=0.0))]
    if not len(axes):
        return Polytope(mean, axes)
    # A frame (dimensions, dimensions) turns the places along the principal axes into coordinates.
    places, leading = (entries - mean) @ axes.T, qr(axes, pivoting=True, mode="r")[1][: len(axes)]
    frames = axes[:, np.sort(leading)], np.eye(len(axes))
    frame = min(frames, key=lambda x: np.log(np.ptp(places @ x, axis=0)).sum() - np.linalg.slogdet(x)[1])
    both_ways = axes.T @ np.hstack([-frame, frame])
    extremes = _maxima(lambda x: (entries_at(x) - mean) @ both_ways, points, lower, upper, generator)
    below, above = np.split(extremes, 2)
    directions = np.linalg.solve(frame, axes)
    halves = (1 + MARGIN) * (above + below) / 2
    return Polytope(mean + (above - below) / 2 @ directions, halves[:, None] * directions)


def _grid(lower: np.ndarray, upper: np.ndarray, kink: np.ndarray) -> np.ndarray:
    """(T, arguments). With very many arguments it holds only the `kink`, and random points do the rest."""
    count, kink = int(POINTS ** (1 / max(len(lower), 1))), kink.clip(lower, upper)
    if (max(count, 2) + 1) ** len(lower) > 8 * POINTS:
        return kink[None]
    axes = [[*np.linspace(a, b, max(count, 2)), c] for a, b, c in zip(lower, upper, kink, strict=True)]
    return np.array(list(product(*axes)))


def _maxima(
    values_at: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    """(columns,): the maximum of each column of `values_at`, by a local search from the best of `points`."""
    values = values_at(points)
    best, highest = points[values.argmax(0)], values.max(0)
    for reach in 0.5 ** np.arange(1, 1 + ROUNDS, 0.5):
        moves = reach * (upper - lower) * generator.uniform(-1, 1, (TRIES, *best.shape))
        # Half of the coordinates stay, so that a point can follow an edge of the range or a kink.
        moves *= generator.integers(0, 2, moves.shape)
        tried = np.vstack([best, (best + moves).clip(lower, upper).reshape(-1, len(lower))])
        values = values_at(tried)
        best, highest = tried[values.argmax(0)], values.max(0)
    return highest
