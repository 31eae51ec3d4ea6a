"""Ridge components g(a·p) for the search, with their directions learned from the rows.

A surface needs many weights, and one curve of a combination of variables few. Its direction starts from a
coarse scan, or along the present f's strongest curvature, and follows Gauss–Newton steps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import pi

import torch
from torch import Tensor

from torchlpv.bases.closed_forms import is_known
from torchlpv.bases.ridges import Ridge
from torchlpv.detection.components.expansion import Choice, Component, Expansion
from torchlpv.detection.components.patterns import Pattern
from torchlpv.detection.components.spline_priors import Lengthscale, SplineAxis, product_root
from torchlpv.detection.search.evidence import ComponentFit, regressors_of
from torchlpv.detection.search.greedy import GreedySearch
from torchlpv.detection.search.initial_fit import Regression
from torchlpv.equations.basis_rows import basis_rows
from torchlpv.inference.gauss_helmert import Weighting
from torchlpv.inference.gaussian import Posterior, identity, whiten_all
from torchlpv.kernels import SquaredExponential
from torchlpv.solvers.least_squares import levenberg_marquardt

KNOTS, MOST_FUNCTIONS = 24, 16
# The direction is learned under the first of these, with a curve of this amplitude.
LENGTHSCALES, AMPLITUDE = (Lengthscale(1.2), Lengthscale(2.5), Lengthscale(0.7, True)), 0.5
# A direction's prior deviation and its longest step, in radians. It has settled after a step this short.
TILT, SHORTEST_STEP, MOST_STEPS = 0.5, 0.01, 7
# A step that does not lower χ² is tried once more, at a third of its length. Each try renews all the rows.
DAMPINGS = (0.0, 2.0)
# A variable within this many deviations of no part in the direction is left out of it.
SIGNIFICANT = 3.0
# A ridge is offered if it leaves at most this many times the χ² of the terms that it would replace.
PROMISING = 1.25
# Ridges and the rest of f are fitted in turn this often at most, and a ridge has up to this many variables.
MOST_ROUNDS, MOST_VARIABLES = 3, 6
# The scan tries this many directions among two and among three variables, the latter only among this many.
DIRECTIONS, MOST_FOR_TRIPLES = {2: 8, 3: 36}, 4
# Its curves are tanh of this many times the standardised sum, and its square, with this prior deviation.
STEEPNESS, PROBE_AMPLITUDE = 1.2, 1.0
# A combination with less variance than this is not magnified further.
FLAT = 1e-3
# Beside a fit without interactions, a ridge is learned only if the scan gains this χ², as noise seldom does.
NOTICED = 14.0
# The curvature is averaged over about this many points.
POINTS = 200


@dataclass(frozen=True, eq=False)
class _Probes:
    """An odd and an even function of each of many combinations of the `variables`, as a basis."""

    variables: tuple[int, ...]
    directions: Tensor  # (variables, count)
    middle: Tensor  # (variables,)
    nonlinear: bool = True

    @property
    def size(self) -> int:
        return 2 * self.directions.shape[1]

    def basis(self, points: Tensor, wrt: Sequence[int] = (), shared: dict | None = None) -> Tensor:
        """The values alone. The scan needs no derivatives, so `wrt` is always empty."""
        odd = ((points[:, list(self.variables)] - self.middle) @ self.directions).tanh()
        return torch.cat([odd, odd * odd], 1)


def ridge_starts(regression: Regression, major: Pattern) -> list[Choice]:
    """Starts for the search, with ridges in the place of the fit's interactions, or added if it has none.

    There are no starts if no ridge fits nearly as well, or if the fit's `major` part has no interaction left.
    """
    starts, fit = list[Choice](), regression.fit
    if _interacts(fit.pattern) and not _interacts(major):
        return starts
    for _ in range(MOST_ROUNDS):
        groups = list(_replaceable(fit)) or [[]]
        found = [choice for replaced in groups for choice in _in_place_of(replaced, fit, regression)]
        if not found:
            break
        components = dict.fromkeys([*regression.dictionary.basic(), *(c for choice in found for c in choice)])
        search = GreedySearch(regressors_of(regression.weighting, list(components)))
        best = max(map(search.climb, found), key=lambda each: each.score)
        starts += [*found, best.choice]
        if _shares_no_block(best) or not any(isinstance(c.term, Ridge) for c in best.components):
            break
        fit = best
    return starts


def _interacts(pattern: Pattern) -> bool:
    return any(len(block) > 1 for block in pattern.blocks)


def _shares_no_block(fit: ComponentFit) -> bool:
    """Whether each block with an interaction is one term, so that no other has biased a ridge's direction."""
    curved = [c.term for c in fit.components if c.term.nonlinear]
    blocks = [block for block in fit.pattern.blocks if len(block) > 1]
    return all(len({x for x in curved if set(x.variables) <= set(block)}) == 1 for block in blocks)


def _replaceable(fit: ComponentFit) -> Iterator[list[Component]]:
    """The groups that a ridge may replace: in each block, each ridge, and all other interactions together."""
    joint = [c for c in fit.components if len(c.term.variables) > 1 and not is_known(c.term)]
    for block in fit.pattern.blocks:
        own = [c for c in joint if set(c.term.variables) <= set(block)]
        ridges = dict.fromkeys(c.term for c in own if isinstance(c.term, Ridge))
        yield from ([c for c in own if c.term == term] for term in ridges)
        if others := [c for c in own if c.term not in ridges]:
            yield others


def _in_place_of(
    replaced: Sequence[Component], fit: ComponentFit, regression: Regression
) -> Iterator[Choice]:
    """Choices with a ridge in place of `replaced`: on the variables it needs, one more and one fewer."""
    dictionary, weighting = regression.dictionary, regression.weighting
    rest = dictionary.linear(fit.pattern.kept) | {c: a for c, a in fit.choice.items() if c not in replaced}
    inside = {j for c in replaced for j in c.term.variables}
    wider = {j for j in fit.pattern.kept if dictionary.may_ridge(j)}
    variables = sorted(wider if len(wider) <= MOST_VARIABLES else inside)
    if not (inside <= wider and 1 < len(variables) <= MOST_VARIABLES):
        return
    rows = _Rows(weighting, rest)
    direction, seen = rows.scan(variables)
    if not replaced and seen < NOTICED:
        return
    found = [rows.ridge(variables, direction)]
    if replaced:
        part = Expansion(tuple(replaced), tuple(fit.choice[c] for c in replaced), _weights_of(replaced, fit))
        if found[0].misfit > (most := PROMISING * rows.misfit(part)):
            other = rows.ridge(variables, _strongest_curvature(part, weighting.points, variables))
            found = [min(*found, other, key=lambda each: each.misfit)]
        if found[0].misfit > most:
            return
    while len(significance := found[-1].significance) > 2:
        weakest = min(significance, key=significance.__getitem__)
        kept = {j: a for j, a in zip(significance, found[-1].term.direction, strict=True) if j != weakest}
        found.append(rows.ridge(list(kept), weighting.target.new_tensor(list(kept.values()))))
        if significance[weakest] > SIGNIFICANT:
            break
    for each in found[-3:]:
        yield rest | dict.fromkeys(_components(each), -1.5)


def _weights_of(components: Sequence[Component], fit: Expansion) -> Tensor:
    parts = dict(zip(fit.components, fit.weights.split([c.size for c in fit.components]), strict=True))
    return torch.cat([parts[c] for c in components])


def _strongest_curvature(part: Expansion, points: Tensor, variables: Sequence[int]) -> Tensor:
    """The direction in which the gradient varies most. For a ridge, it varies in no other."""
    slopes = part.gradient(points[:: max(len(points) // POINTS, 1)])[:, list(variables)]
    return torch.linalg.eigh(slopes.T.cov()).eigenvectors[:, -1]


class _Rows:
    """The whitened rows, and the prior's columns for the `rest` of f."""

    def __init__(self, weighting: Weighting, rest: Choice) -> None:
        self.weighting, self.target = weighting, whiten_all(weighting.factors, weighting.target)
        self.rest = self._prior(Expansion.zero(rest, self.target))

    def misfit(self, part: Expansion) -> float:
        """The χ² that the rest of f leaves together with this part."""
        return self.solve(self._prior(part))[1]

    def scan(self, variables: Sequence[int]) -> tuple[Tensor, float]:
        """The best of many directions, by a score test of two fixed curves along each, and its gain in χ²."""
        weighting, directions, columns = self.weighting, [], []
        points = weighting.points[:, list(variables)]
        for count in (2, 3) if len(variables) <= MOST_FOR_TRIPLES else (2,):
            for group in map(list, combinations(range(len(variables)), count)):
                own = _spread_directions(points[:, group])
                probes = _Probes(
                    tuple(variables[i] for i in group), STEEPNESS * own, points[:, group].mean(0)
                )
                columns.append((probes, identity(probes.size, points)))
                directions.append(identity(len(variables), points)[:, group] @ own)
        rows = whiten_all(weighting.factors, basis_rows(weighting.equation, weighting.signals, columns))
        posterior = self.solve(rows[:, :0])[0]
        residual = self.target - self.rest @ posterior.weights
        left = rows.square().sum(0) - posterior.spread(rows.T @ self.rest).square().sum(1)
        gains = (residual @ rows) ** 2 / (left + PROBE_AMPLITUDE**-2) / residual.square().mean()
        both = torch.cat([x.view(2, -1).sum(0) for x in gains.split([term.size for term, _ in columns])])
        return torch.cat(directions, 1)[:, both.argmax()], float(both.max())

    def ridge(self, variables: Sequence[int], direction: Tensor) -> "_RidgeFit":
        """The best ridge of these variables near the `direction`."""
        return levenberg_marquardt(_RidgeFit(self, variables, direction), MOST_STEPS, dampings=DAMPINGS).last

    def _prior(self, part: Expansion) -> Tensor:
        return whiten_all(
            self.weighting.factors, part.prior_rows(self.weighting.equation, self.weighting.signals)
        )

    def solve(self, columns: Tensor) -> tuple[Posterior, float]:
        """The posterior of the rest of f and these further columns, and the χ² that its mean leaves."""
        design = torch.cat([self.rest, columns], 1)
        posterior = Posterior.from_gram(
            design.T @ design, self.target @ design, design.new_ones(design.shape[1])
        )
        return posterior, float((self.target - design @ posterior.weights).square().sum())


class _RidgeFit:
    """A ridge along one direction beside the rest of f, linearised for the least-squares loop.

    `weights` are those of its curve's spline, and `misfit` is the χ² once its direction may turn a little.
    """

    usable, negligible = True, SHORTEST_STEP

    def __init__(self, rows: _Rows, variables: Sequence[int], direction: Tensor) -> None:
        weighting, equation = rows.weighting, rows.weighting.equation
        points = weighting.points[:, list(variables)]
        origin = (-equation.centre / equation.scale)[list(variables)]
        direction = direction / (points @ direction).std().clamp_min(1e-6)
        # The directions in which it can turn are those at right angles to it.
        tilts = direction.norm() * torch.linalg.svd(direction[None]).Vh[1:]
        self._rows, self._direction, self._tilts = rows, direction, tilts
        self.axis = SplineAxis(
            0, points @ direction, float(origin @ direction), SquaredExponential(), direction.new_ones(())
        )
        self.term = term = Ridge(
            tuple(variables),
            tuple(direction.tolist()),
            self.axis.spline(KNOTS).knots,
            tuple(map(tuple, tilts.tolist())),
        )
        columns = basis_rows(equation, weighting.signals, [(term, identity(term.size, points))])
        along, *across = whiten_all(weighting.factors, columns).split(term.spline.size, 1)
        root = AMPLITUDE * _root(self.axis, LENGTHSCALES[0])
        posterior, self._unturned_misfit = rows.solve(along @ root)
        self.weights = root @ posterior.weights[-root.shape[1] :]

        turning = TILT * torch.stack([each @ _slope(term, self.weights) for each in across], 1)
        posterior, self.misfit = rows.solve(torch.cat([along @ root, turning], 1))
        self._turn = TILT * posterior.weights[-len(tilts) :]
        self._deviations = (tilts.T @ (TILT * posterior.spread()[-len(tilts) :])).norm(dim=1)

    @property
    def significance(self) -> dict[int, float]:
        """For each variable, its entry in the direction over that entry's deviation."""
        shares = self._direction.abs() / self._deviations
        return dict(zip(self.term.variables, shares.tolist(), strict=True))

    def step(self, damping: float) -> tuple[Tensor, float]:
        """The turn, and its angle. The angle says better than χ² whether the turn is worth making."""
        turn = self._turn / (self._turn.norm() / TILT).clamp_min(1.0) / (1 + damping)
        return turn, float(turn.norm())

    def after(self, step: Tensor) -> "_RidgeFit | None":
        turned = _RidgeFit(self._rows, self.term.variables, self._direction + step @ self._tilts)
        return turned if turned._unturned_misfit < self._unturned_misfit else None


def _spread_directions(points: Tensor) -> Tensor:
    """(2 or 3, count): combinations of unit variance, which are evenly unlike each other on these points."""
    turns = points.new_tensor(range(DIRECTIONS[points.shape[1]])) + 0.5
    if points.shape[1] == 2:
        angles = pi * turns / len(turns)
        even = torch.stack([angles.cos(), angles.sin()])
    else:  # Fibonacci's lattice on a hemisphere
        height, angles = turns / len(turns), pi * (3 - 5**0.5) * turns
        even = torch.stack([*((1 - height**2).sqrt() * x for x in (angles.cos(), angles.sin())), height])
    variances, axes = torch.linalg.eigh(points.T.cov())
    return axes / (variances.clamp_min(0) + FLAT).sqrt() @ even


def _root(axis: SplineAxis, length: Lengthscale) -> Tensor:
    return product_root([axis.spectrum(KNOTS, length, True)], MOST_FUNCTIONS)


def _slope(term: Ridge, weights: Tensor) -> Tensor:
    """The spline weights that come closest to the derivative of the spline with these."""
    knots = weights.new_tensor(term.knots)
    places = torch.cat([knots, (knots[1:] + knots[:-1]) / 2])
    basis = term.spline.basis(places)
    return torch.linalg.solve(basis.T @ basis, basis.T @ term.spline.basis(places, 1) @ weights)


def _components(ridge: _RidgeFit) -> Iterator[Component]:
    """The curve at each lengthscale. Each can also turn, so that its evidence pays for the direction."""
    size = (ridge.term.spline.basis(ridge.axis.values) @ ridge.weights).std().clamp_min(1e-9)
    turning = TILT / size * _slope(ridge.term, ridge.weights)[:, None]
    for length in LENGTHSCALES:
        root = torch.block_diag(_root(ridge.axis, length), *[turning] * len(ridge.term.tilts))
        yield Component(ridge.term, root, dict.fromkeys(ridge.term.variables, length.shortest))
