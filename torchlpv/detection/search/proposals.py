"""The order and scheduling selectors, on a flexible model, propose where the search starts."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import log

import torch
from torch import Tensor

from torchlpv.detection.result import SelectorStep
from torchlpv.detection.search.evidence import Regressors
from torchlpv.detection.search.expansion import (
    Choice,
    Component,
    column_scales,
)
from torchlpv.detection.search.initial_fit import Stage
from torchlpv.detection.search.patterns import Pattern
from torchlpv.detection.settings import Settings
from torchlpv.estimators import ZERO, sparsity_path
from torchlpv.structure import connected

NODES = 16
REWEIGHTINGS = 2
# The amplitude of every component that the initial fit did not choose.
SPARE_AMPLITUDE = log(0.03)


def propose(
    stage: Stage, regressors: Regressors, settings: Settings
) -> tuple[list[Pattern], list[SelectorStep]]:
    """The distinct patterns along the selectors' paths, and the paths."""
    names, live = stage.weighting.equation.variables.names, stage.dictionary.live
    nodes = _farthest(stage.weighting.points, NODES)
    spare = [c for c in stage.dictionary.basic() if c.size == 1 and len(c.term.variables) < 3]
    flexible = {c: SPARE_AMPLITUDE if c.term.nonlinear else 0.0 for c in spare} | stage.fit.choice

    groups: list[tuple[int, ...]] = [(j,) for j in live]
    path = _path(regressors, flexible, nodes, groups, settings.order_penalties, settings)
    steps = [
        SelectorStep("order", penalty, {names[j]: peak for (j,), peak in zip(groups, peaks, strict=True)})
        for penalty, peaks in zip(settings.order_penalties, path, strict=True)
    ]
    supports = dict.fromkeys(
        frozenset(j for j, peak in zip(live, peaks, strict=True) if peak > ZERO) for peaks in path
    )
    within = {
        kept: {c: a for c, a in flexible.items() if kept.issuperset(c.term.variables)} for kept in supports
    }
    kept = max(within, key=lambda each: regressors.fit(within[each], 0).evidence, default=frozenset(live))

    groups = list(combinations_with_replacement(sorted(kept), 2))
    path = _path(
        regressors, within.get(kept, flexible), nodes, groups, settings.scheduling_penalties, settings
    )
    patterns = []
    for penalty, peaks in zip(settings.scheduling_penalties, path, strict=True):
        by_entry = {f"{names[i]},{names[j]}": peak for (i, j), peak in zip(groups, peaks, strict=True)}
        steps.append(SelectorStep("scheduling", penalty, by_entry))
        patterns.append(
            Pattern(kept, connected(g for g, peak in zip(groups, peaks, strict=True) if peak > ZERO))
        )
    return list(dict.fromkeys(patterns)), steps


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
    both = torch.cat(
        [regressors.columns[:, regressors.index(components)] * scales, regressors.target[:, None]], 1
    )
    both = torch.linalg.qr(both, mode="r").R
    constraints = torch.cat([_derivative(components, nodes, group) for group in groups]) * scales
    owners = torch.arange(len(groups), device=nodes.device).repeat_interleave(len(nodes))
    return sparsity_path(
        both[:, :-1],
        both[:, -1],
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
