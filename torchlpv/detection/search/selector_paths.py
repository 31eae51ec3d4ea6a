"""The selectors' paths on a flexible model about the search's winner. They are shown, and decide nothing."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations_with_replacement
from math import log

import torch
from torch import Tensor

from torchlpv.detection.components.expansion import (
    Choice,
    Component,
    column_scales,
)
from torchlpv.detection.result import Paths, SelectorStep
from torchlpv.detection.search.best_structure import SearchOutcome
from torchlpv.detection.search.evidence import Regressors
from torchlpv.detection.settings import Settings
from torchlpv.estimators import ZERO, sparsity_path
from torchlpv.inference.gaussian import plain_breakdowns

# The points at which each derivative of f is penalised, and how often the penalty is reweighted.
NODES, REWEIGHTINGS = 16, 2
# The amplitude of every component that the search did not choose.
SPARE_AMPLITUDE = log(0.03)


def deferred_paths(outcome: SearchOutcome, settings: Settings) -> Callable[[], Paths]:
    """A function that computes the paths when called. It keeps the columns' QR factor R, and no data."""
    regression, regressors = outcome.regression, outcome.search.regressors
    spare = [c for c in regression.dictionary.basic() if c.size == 1 and len(c.term.variables) < 3]
    flexible = {c: SPARE_AMPLITUDE if c.term.nonlinear else 0.0 for c in spare} | regression.fit.choice
    both = torch.column_stack([regressors.columns[:, regressors.index(list(flexible))], regressors.target])
    both = torch.linalg.qr(both, mode="r").R
    compressed = Regressors(list(flexible), both[:, :-1], both[:, -1], free_level=False)
    names = regression.weighting.equation.variables.names
    live = {j: names[j] for j in regression.dictionary.live}
    return partial(
        _paths, compressed, flexible, _farthest(regression.weighting.points, NODES), live, settings
    )


@torch.no_grad()
@plain_breakdowns()
def _paths(
    regressors: Regressors, flexible: Choice, nodes: Tensor, names: Mapping[int, str], settings: Settings
) -> Paths:
    """The order selector's path, and the scheduling selector's on the likeliest of its supports."""
    path = _path(regressors, flexible, nodes, [(j,) for j in names], settings.order_penalties, settings)
    steps = [
        SelectorStep("order", penalty, dict(zip(names.values(), peaks, strict=True)))
        for penalty, peaks in zip(settings.order_penalties, path, strict=True)
    ]
    supports = dict.fromkeys(
        frozenset(j for j, peak in zip(names, peaks, strict=True) if peak > ZERO) for peaks in path
    )
    within = {
        kept: {c: a for c, a in flexible.items() if kept.issuperset(c.term.variables)} for kept in supports
    }
    kept = max(within, key=lambda each: regressors.fit(within[each], 0).evidence, default=frozenset(names))

    entries = list(combinations_with_replacement(sorted(kept), 2))
    path = _path(
        regressors, within.get(kept, flexible), nodes, entries, settings.scheduling_penalties, settings
    )
    for penalty, peaks in zip(settings.scheduling_penalties, path, strict=True):
        by_entry = {f"{names[i]},{names[j]}": peak for (i, j), peak in zip(entries, peaks, strict=True)}
        steps.append(SelectorStep("scheduling", penalty, by_entry))
    return tuple(steps)


def _path(
    regressors: Regressors,
    choice: Choice,
    nodes: Tensor,
    groups: Sequence[tuple[int, ...]],
    penalties: Sequence[float],
    settings: Settings,
) -> list[list[float]]:
    """Each group's peak at each penalty. A group is one derivative of f, at every node."""
    if not groups or not penalties:
        return [[] for _ in penalties]
    components = list(choice)
    scales = column_scales(choice, nodes)
    constraints = torch.cat([_derivative(components, nodes, group) for group in groups]) * scales
    owners = torch.arange(len(groups), device=nodes.device).repeat_interleave(len(nodes))
    return sparsity_path(
        regressors.columns[:, regressors.index(components)] * scales,
        regressors.target,
        1.0,
        constraints,
        owners,
        penalties,
        settings.solver,
        reweightings=REWEIGHTINGS,
    ).tolist()


def _derivative(components: Sequence[Component], nodes: Tensor, wrt: tuple[int, ...]) -> Tensor:
    return torch.cat([component.term.basis(nodes, wrt) @ component.root for component in components], 1)


def _farthest(points: Tensor, count: int) -> Tensor:
    """Points that lie far apart, starting near the centre."""
    chosen = [int(points.square().sum(1).argmin())]
    distances = torch.full_like(points[:, 0], torch.inf)
    for _ in range(count - 1):
        distances = distances.minimum((points - points[chosen[-1]]).square().sum(1))
        chosen.append(int(distances.argmax()))
    return points[chosen]
