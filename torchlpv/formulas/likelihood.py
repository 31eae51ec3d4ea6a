"""What the free run says about one function in a model, as a small linear least-squares problem.

About the present model, the run is linear in the function's values along its path. With all other parameters
fitted anew, any function g in its place then has χ² = ‖target − operator g(nodes)‖², up to a constant. That
lets the search score thousands of closed forms without a single simulation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot, log

import numpy as np
from jaxtyping import Float
from scipy import linalg

from torchlpv.fitting.normal_equations import NormalEquations
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.runs import Runs

# A shape is left out if one as large as the function would move the run by less than this many deviations.
UNSEEN = 0.03
# No effect below this share of the output is resolved, since interpolating the input errs by that much.
RESOLUTION = 3e-6
# A coloured residual holds misfit, which no term should chase. It counts as at most this many samples.
MISFIT_SAMPLES = 400
# A rest level that was read off a learned curve is good to about this share of the data's range.
ORIGIN_ERROR = 0.002


@dataclass(frozen=True, eq=False)
class PathLikelihood:
    """χ² = ‖`target` − g(`points`) @ `response`‖², from g's value at every step of the runs."""

    points: Float[np.ndarray, "steps variables"]
    response: Float[np.ndarray, "steps rows"]
    target: Float[np.ndarray, " rows"]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """χ² = ‖`target` − `operator` g(`nodes`)‖² for a function g of the variables of `block`.

    Only g's difference from a function near it is interpolated between the nodes, so few of them are enough.
    """

    block: tuple[int, ...]
    nodes: Float[np.ndarray, "nodes variables"]  # in the user's units
    density: Float[np.ndarray, " nodes"]  # the share of the data at each
    operator: Float[np.ndarray, "rows nodes"]
    target: Float[np.ndarray, " rows"]
    present: Float[np.ndarray, " nodes"]  # the values of the function that stands in g's place now
    slopes: Float[np.ndarray, "nodes variables"]  # and that function's derivatives
    columns: Float[np.ndarray, "rows coordinates"]  # the rows' derivatives in that function's coordinates
    sees_constant: bool = True  # False if a constant elsewhere in the model takes up g's level
    path: PathLikelihood | None = None  # the same without interpolation, where that is known

    def about(self, on_path: np.ndarray, at_nodes: np.ndarray) -> "Likelihood":
        """The same, but exact for the function with these values, and so most accurate near it."""
        if self.path is None:
            return self
        residual = self.path.target - on_path @ self.path.response
        return replace(self, target=residual + self.operator @ at_nodes)

    def shifted(self, origin: np.ndarray) -> "Likelihood":
        """The same, with the variables measured from another `origin`, which is known only roughly.

        A small error of the origin adds a multiple of the function's slope. The rows are whitened for that,
        as for one more source of noise, so that no form gains by a summand that only makes up for it.
        """
        if not origin.any():
            return self
        errors = [self._origin_error(j) for j in self.block if origin[j]]
        left, sizes, _ = np.linalg.svd(np.reshape(errors, (-1, len(self.target))).T, full_matrices=False)
        whitening = np.eye(len(left)) - left * (1 - 1 / np.hypot(1, sizes)) @ left.T
        path = self.path
        if path:
            path = PathLikelihood(path.points - origin, path.response @ whitening, whitening @ path.target)
        return replace(
            self,
            nodes=self.nodes - origin,
            operator=whitening @ self.operator,
            target=whitening @ self.target,
            columns=whitening @ self.columns,
            path=path,
        )

    def origin_cost(self, j: int) -> float:
        """The nats that it takes to give a variable's origin, anywhere in its range, as finely as is seen."""
        return log(hypot(1, np.linalg.norm(self._origin_error(j))) / ORIGIN_ERROR)

    def _origin_error(self, j: int) -> np.ndarray:
        """(rows,): how far the rows move for a typical error in the origin of the variable `j`."""
        return ORIGIN_ERROR * np.ptp(self.nodes[:, j]) * self.operator @ self.slopes[:, j]


@dataclass(frozen=True, eq=False)
class ProfiledRows:
    """The normal equations of one function, once every other parameter and starting state is refitted.

    Each row is one direction in the space of the weighted residuals, and has a noise of unit variance.
    """

    own: Float[np.ndarray, "rows coordinates"]  # the derivatives in the function's own coordinates
    probes: Float[np.ndarray, "rows probes"]  # and in the weights of shapes that could be added to it
    residual: Float[np.ndarray, " rows"]
    directions: Float[np.ndarray, "samples outputs rows"]  # each row, as weights on the runs' outputs


def profiled_rows(
    equations: NormalEquations, own: Sequence[int], probes: int, prior_weights: np.ndarray
) -> ProfiledRows:
    """The rows for the coordinates `own`, and for the last `probes` columns of the `equations`.

    The other coordinates keep their priors, each multiplied by its entry of `prior_weights`.
    """
    runs, first_probe = equations.runs, equations.size - probes
    belief, is_seen = tempering(runs), np.isfinite(runs.residual)
    columns = equations.projected().reshape(*is_seen.shape, -1) * belief[:, None]

    others = [j for j in range(first_probe) if j not in own]
    prior = np.zeros((len(others), equations.size + 1))
    prior[range(len(others)), others] = prior_weights[others]
    prior[:, -1] = -prior_weights[others] * runs.model.coordinates[others]

    # With the other coordinates first, the lower right corner of R is what they cannot explain.
    order = [*others, *own, *range(first_probe, equations.size), -1]
    stacked = np.concatenate([columns.reshape(is_seen.size, -1), prior])
    orthogonal, upper = linalg.qr(stacked[:, order], mode="economic")
    upper = upper[len(others) :, len(others) :]
    left, sizes, _ = np.linalg.svd(upper[:, :-1], full_matrices=False)
    seen_shapes = np.sum(sizes > max(UNSEEN, 1e-10 * sizes[0]))
    left = left[:, : np.clip(seen_shapes, 1, probes)]

    rows = left.T @ upper
    weights = is_seen * np.sqrt(equations.weights) * belief * runs.noise_weights
    directions = (orthogonal[: is_seen.size, len(others) :] @ left).reshape(*is_seen.shape, -1)
    return ProfiledRows(
        rows[:, : len(own)], rows[:, len(own) : -1], rows[:, -1], directions * weights[..., None]
    )


def tempering(runs: Runs) -> np.ndarray:
    """(outputs,): factors up to 1 that discount a residual which is coloured, or too small to resolve."""
    samples = runs.independent_samples
    coloured = np.where(runs.inflations > WHITE, MISFIT_SAMPLES / samples, 1.0)
    resolved = runs.variances / samples / (RESOLUTION * runs.data.deviations) ** 2
    return np.sqrt(np.minimum(coloured, resolved).clip(max=1.0))


def added_misfit(runs: Runs, earlier: Runs) -> float:
    """The nats by which `runs` fit worse than the `earlier` ones, under the `tempering` of those."""
    samples = earlier.independent_samples * tempering(earlier) ** 2
    return float(samples @ np.log(runs.variances / earlier.variances)) / 2
