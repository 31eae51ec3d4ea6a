"""What the free run says about one block of f, as a small linear least-squares problem.

About the present model, the run is linear in f's values along its path. With all other parameters fitted
anew, any function g in the block's place then has χ² = ‖target − operator g(nodes)‖², up to a constant.
Only g's difference from a function near it is interpolated between the nodes, so few of them are enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import torch
from jaxtyping import Float
from scipy import linalg, sparse
from scipy.spatial import KDTree

from torchlpv.equations.equation import evenly_spaced
from torchlpv.expressions.arrays import values_at
from torchlpv.fitting.normal_equations import NormalEquations
from torchlpv.fitting.parts import SumOfParts, Terms, is_constant
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.runs import Runs
from torchlpv.formulas.parts import model_of
from torchlpv.model.simulation.derivatives import Forcing, responses_to_rate

# Random waves span the shapes that a block may have: this many for one variable, and for several.
PROBES = 48, 96
# Their rates, in radians a standard deviation.
SLOWEST, FASTEST = 0.3, (12.0, 4.0)
# A shape is left out if one as large as f would move the run by less than this many deviations.
UNSEEN = 0.03
# Nodes along one variable, and among several.
NODES = 160, 1100
# Nodes that follow the path are at most this many radians apart. Otherwise each stands for those near it.
LONGEST_TURN = 0.9
# A function is taken as constant over a step in which the signals turn by at most this many radians. For
# that, a sample is cut into at most this many steps.
STEP_TURN, MOST_PIECES = 0.45, 3
# No effect below this share of the output is resolved, since interpolating the input errs by that much.
RESOLUTION = 3e-6
# A coloured residual holds misfit, which no term should chase. It counts as at most this many samples.
MISFIT_SAMPLES = 400
# A closed form's own prior hardly counts.
FLAT = 1e-3


@dataclass(frozen=True, eq=False)
class Likelihood:
    """χ² = ‖`target` − `operator` g(`nodes`)‖² for a function g of the variables of `block`."""

    block: tuple[int, ...]
    nodes: Float[np.ndarray, "nodes variables"]  # in the user's units
    density: Float[np.ndarray, " nodes"]  # the share of the data at each
    operator: Float[np.ndarray, "rows nodes"]
    target: Float[np.ndarray, " rows"]
    present: Float[np.ndarray, " nodes"]  # what stands in g's place now
    columns: Float[np.ndarray, "rows coordinates"]  # of that function's own coordinates
    sees_constant: bool  # whether g's level counts, or is left to a constant that stays
    path: Float[np.ndarray, "steps variables"]  # every point that the runs pass
    response: Float[np.ndarray, "steps rows"]  # the operator for g's values there
    whole: Float[np.ndarray, " rows"]  # and the target for those

    def about(self, on_path: np.ndarray, at_nodes: np.ndarray) -> "Likelihood":
        """The same, but exact for the function with these values, and so most accurate near it."""
        return replace(self, target=self.whole - on_path @ self.response + self.operator @ at_nodes)


def likelihood_of(
    runs: Runs, output: int, block: Sequence[int], replaced: Sequence[int]
) -> Likelihood | None:
    """For a function that takes the place of the parts at `replaced`. None if the runs are too sensitive."""
    model, several = model_of(runs), len(block) > 1
    turn = model.equations.frequencies.max() / runs.data.stretches[0].fs
    probes = _probes(model, output, block, min(max(ceil(turn / STEP_TURN), 1), MOST_PIECES))
    equations = NormalEquations(runs, forcing=probes)
    if not equations.usable:
        return None
    calm, seen = tempering(runs), np.isfinite(runs.residual)
    weights = seen * np.sqrt(equations.weights) * calm * runs.noise_weights
    columns = (equations.projected().reshape(*seen.shape, -1) * calm[:, None]).reshape(seen.size, -1)

    own = [j for i in replaced for j in range(model.size)[model.columns[i]]]
    others = [j for j in range(model.size) if j not in own]
    firm = np.full(equations.size, FLAT)
    for part, place in zip(model.parts, model.columns, strict=True):
        firm[place] = 1.0 if isinstance(part, Terms) else FLAT
    prior = np.column_stack([np.diag(firm), -firm * np.pad(model.coordinates, (0, probes.count))])[others]
    order = [*others, *own, *range(model.size, equations.size), -1]
    orthogonal, upper = linalg.qr(np.concatenate([columns, prior])[:, order], mode="economic")
    upper = upper[len(others) :, len(others) :]
    left, sizes, _ = np.linalg.svd(upper[:, :-1], full_matrices=False)
    left = left[:, : np.clip((sizes > max(UNSEEN, 1e-10 * sizes[0])).sum(), 1, PROBES[several])]
    directions = (orthogonal[: seen.size, len(others) :] @ left).reshape(*seen.shape, -1) * weights[..., None]

    paths, responses = [], []
    for run, each in zip(runs.by_window, runs.split(directions), strict=True):
        points, slopes = responses_to_rate(run.plant, run.path, probes.state, each, probes.pieces)
        paths.append(points)
        responses.append(slopes)
    path, response = np.concatenate(paths), np.concatenate(responses)
    step_turn = turn * len(runs.residual) / len(path)
    nodes, shares = _among(paths, block, step_turn) if several else _along(path, block[0])
    operator = (shares.T @ response).T
    standing, parts = [model.expression(i, output) for i in replaced], model.parts
    present, on_path = (values_at(standing, x, model.values).sum(1) for x in (nodes, path))
    return Likelihood(
        tuple(block),
        nodes,
        shares.sum(0) / shares.shape[0],
        np.ascontiguousarray(operator),
        left.T @ upper[:, -1] + operator @ present,
        present,
        left.T @ upper[:, : len(own)],
        not any(is_constant(x, output) and len(x.mean) for i, x in enumerate(parts) if i not in replaced),
        path,
        response,
        left.T @ upper[:, -1] + on_path @ response,
    )


def added_misfit(runs: Runs, earlier: Runs) -> float:
    """The nats by which `runs` fit worse, believed as far as a likelihood about the `earlier` ones is."""
    samples = earlier.independent_samples * tempering(earlier) ** 2
    return float(samples @ np.log(runs.variances / earlier.variances)) / 2


def _probes(model: SumOfParts, output: int, block: Sequence[int], pieces: int) -> Forcing:
    """Random waves in the block's variables, each as large as the output's f."""
    several, generator, scales = len(block) > 1, np.random.default_rng(0), model.equations.scales
    rates = generator.normal(size=(len(block), PROBES[several]))
    rates *= np.geomspace(SLOWEST, FASTEST[several], PROBES[several]) / np.linalg.norm(rates, axis=0)
    phases = generator.uniform(0, 2 * np.pi, PROBES[several])

    def waves(points: np.ndarray) -> np.ndarray:
        standard = ((points - scales.centre) / scales.scale)[:, list(block)]
        return model.size_of(output) * torch.from_numpy(standard @ rates + phases).cos().numpy()

    return Forcing(model.equations.driven[output], len(phases), waves, pieces)


def tempering(runs: Runs) -> np.ndarray:
    """(outputs,): the factors, up to 1, by which each output's weighted residual is believed."""
    samples = runs.independent_samples
    coloured = np.where(runs.inflations > WHITE, MISFIT_SAMPLES / samples, 1.0)
    resolved = runs.variances / samples / (RESOLUTION * runs.data.deviations) ** 2
    return np.sqrt(np.minimum(coloured, resolved).clip(max=1.0))


def _along(points: np.ndarray, j: int) -> tuple[np.ndarray, sparse.csr_array]:
    """Nodes of one variable, densest where the data is, and each point's weights on them."""
    values, count = points[:, j], NODES[0] // 2
    even = np.linspace(values.min(), values.max(), count)
    places = np.unique([*even, *np.quantile(values, (np.arange(count) + 0.5) / count)])
    nodes = np.tile(points.mean(0), (len(places), 1))
    nodes[:, j] = places
    return nodes, _hats(values, places)


def _among(
    paths: Sequence[np.ndarray], block: Sequence[int], turn: float
) -> tuple[np.ndarray, sparse.csr_array]:
    """The same for several variables, from the runs' `paths`, which `turn` by that much in a step."""
    points = np.concatenate(paths)
    stride = -(-len(points) // NODES[1])
    if stride * turn <= LONGEST_TURN:
        picks = [np.unique([*range(0, len(path), stride), len(path) - 1]) for path in paths]
        nodes = np.concatenate([path[each] for path, each in zip(paths, picks, strict=True)])
        hats = [_hats(np.arange(each[-1] + 1), each) for each in picks]
        return nodes, sparse.csr_array(sparse.block_diag(hats))
    standard = points[:, list(block)] / (points[:, list(block)].std(0) + 1e-300)
    # Random picks, since evenly spaced ones may beat with a periodic input.
    pool = np.random.default_rng(0).permutation(len(points))[: 8 * NODES[1]]
    chosen = pool[evenly_spaced(len(pool), NODES[1] // 2)]
    far = KDTree(standard[chosen]).query(standard[pool])[0].argsort()[-NODES[1] // 2 :]
    chosen = np.union1d(chosen, pool[far])
    nearest = KDTree(standard[chosen]).query(standard)[1]
    shares = sparse.csr_array(
        (np.ones(len(points)), (np.arange(len(points)), nearest)), (len(points), len(chosen))
    )
    return points[chosen], shares


def _hats(values: np.ndarray, places: np.ndarray) -> sparse.csr_array:
    """(values, places): the weights of linear interpolation."""
    position = np.interp(values, places, np.arange(len(places)))
    below = position.astype(int)
    columns = np.r_[below, np.minimum(below + 1, len(places) - 1)]
    weights = np.r_[1 - position + below, position - below]
    return sparse.csr_array(
        (weights, (np.tile(np.arange(len(values)), 2), columns)), (len(values), len(places))
    )
