"""The few points at which the search evaluates a form, in place of every point that the runs pass.

Each function gives the nodes (nodes, variables), and each point's interpolation weights (points, nodes).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from torchlpv.equations.equation import evenly_spaced

# The number of nodes for a function of one variable, and of several.
CURVE_NODES, SURFACE_NODES = 160, 1100
# Nodes that follow a path must be at most this many radians of its motion apart.
LONGEST_TURN = 0.9

Nodes = tuple[np.ndarray, sparse.csr_array]


def along_variable(points: np.ndarray, j: int) -> Nodes:
    """Nodes along the variable `j`. Half are evenly spaced, and half lie where the data does."""
    values, count = points[:, j], CURVE_NODES // 2
    even = np.linspace(values.min(), values.max(), count)
    places = np.unique([*even, *np.quantile(values, (np.arange(count) + 0.5) / count)])
    nodes = np.tile(points.mean(0), (len(places), 1))
    nodes[:, j] = places
    return nodes, _linear_weights(values, places)


def along_paths(paths: Sequence[np.ndarray], block: Sequence[int], turn: float) -> Nodes:
    """Nodes at every few steps of `paths` that `turn` by that many radians in a step.

    If the paths are too long to be followed so, the nodes are `scattered` over the variables of `block`.
    """
    points = np.concatenate(paths)
    stride = -(-len(points) // SURFACE_NODES)
    if stride * turn > LONGEST_TURN:
        return scattered(points, block)
    picks = [np.unique([*range(0, len(path), stride), len(path) - 1]) for path in paths]
    nodes = np.concatenate([path[each] for path, each in zip(paths, picks, strict=True)])
    weights = [_linear_weights(np.arange(each[-1] + 1), each) for each in picks]
    return nodes, sparse.csr_array(sparse.block_diag(weights))


def scattered(points: np.ndarray, block: Sequence[int]) -> Nodes:
    """Some of the points, each of which stands for those nearest to it in the variables of `block`.

    Half are picked at random, and half are the points that lie furthest from those.
    """
    standard = points[:, list(block)] / (points[:, list(block)].std(0) + 1e-300)
    # Evenly spaced picks could beat with a periodic input.
    pool = np.random.default_rng(0).permutation(len(points))[: 8 * SURFACE_NODES]
    chosen = pool[evenly_spaced(len(pool), SURFACE_NODES // 2)]
    distances = KDTree(standard[chosen]).query(standard[pool])[0]
    chosen = np.union1d(chosen, pool[distances.argsort()[-SURFACE_NODES // 2 :]])
    nearest = KDTree(standard[chosen]).query(standard)[1]
    entries = np.ones(len(points)), (np.arange(len(points)), nearest)
    return points[chosen], sparse.csr_array(entries, (len(points), len(chosen)))


def _linear_weights(values: np.ndarray, places: np.ndarray) -> sparse.csr_array:
    """(values, places): the weights of linear interpolation."""
    position = np.interp(values, places, np.arange(len(places)))
    below = position.astype(int)
    rows = np.tile(np.arange(len(values)), 2)
    columns = np.r_[below, np.minimum(below + 1, len(places) - 1)]
    weights = np.r_[1 - position + below, position - below]
    return sparse.csr_array((weights, (rows, columns)), (len(values), len(places)))
