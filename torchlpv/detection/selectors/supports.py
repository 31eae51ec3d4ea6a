"""The supports on the selectors' paths, and the evidence's choice among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import torch

from torchlpv.detection.components.patterns import Pattern
from torchlpv.detection.result import SelectorStep
from torchlpv.detection.selectors.recipe import Recipe
from torchlpv.estimators import ZERO, GridNodes, OrderSelector, SchedulingSelector, Selection, Selector
from torchlpv.estimators.learning import SelectorPlan
from torchlpv.estimators.learning.evidence import KernelFit, fit_by_evidence
from torchlpv.estimators.learning.prior import AdditivePrior, inducing_for
from torchlpv.inference.gauss_helmert import Weighting
from torchlpv.kernels import Kernel

# A QP's time grows with the cube of its constraints. Past this many, each entry gets fewer nodes.
MOST_CONSTRAINTS, FEWEST_NODES = 400, 6
# An entry that was small even without the penalty is zero only if the penalty took this share of it away.
PRESSED = 0.5
# A support is not refined once it is sure to trail the best by this many nats.
HOPELESS = 10.0


@dataclass(frozen=True, eq=False)
class SelectorPath:
    """One selector's `steps` at rising penalties, and the structure that each leaves."""

    steps: Sequence[SelectorStep]
    supports: Sequence[Pattern]


def order_path(
    weighting: Weighting, prior: AdditivePrior, live: Sequence[int], recipe: Recipe
) -> SelectorPath:
    """Which variables stay. Any of the `live` ones that `prior` lacks may come back."""
    kernel = prior.with_room(live, [(j,) for j in live if j not in prior.lengthscales])
    selector, supports = _selector(OrderSelector, weighting, kernel, live, len(live), recipe), []
    plain, *selections = selector.path(
        selector.reduce(weighting.linearised, weighting), [0, *recipe.order_penalties]
    )
    for selection in selections:
        kept = frozenset(j for (j,) in _alive(selection, plain))
        supports.append(Pattern(kept, recipe.blocks(kept.intersection(block) for block in prior.blocks)))
    return SelectorPath(_steps("order", recipe.order_penalties, selections), supports)


def scheduling_paths(
    weighting: Weighting, prior: AdditivePrior, recipe: Recipe
) -> tuple[SelectorPath, SelectorPath]:
    """Which entries of the Hessian stay: with all of them penalised, and with only the mixed ones.

    Along a periodic trajectory, an interaction can imitate a curve of one variable. Once the penalty has
    taken that curve, the interaction has to stay. So the second path leaves every curve free.
    """
    kept, penalties = prior.kept, recipe.scheduling_penalties
    groups = dict.fromkeys([*((j,) for j in kept if j not in prior.lengthscales), kept])
    kernel = prior.with_room(kept, [group for group in groups if group not in prior.blocks])
    selector = _selector(
        SchedulingSelector, weighting, kernel, kept, len(kept) * (len(kept) + 1) // 2, recipe
    )
    reduced = selector.reduce(weighting.linearised, weighting)
    plain, *whole = selector.path(reduced, [0, *penalties])
    supports = [Pattern(frozenset(kept), recipe.blocks(_alive(selection, plain))) for selection in whole]
    first = SelectorPath(_steps("scheduling", penalties, whole), supports)
    if all(len(block) < 2 for block in prior.blocks):
        return first, SelectorPath([], [])
    mixed = reduced.groups.new_tensor([i != j for i, j in _entries(plain)], dtype=torch.bool)
    free = selector.path(
        replace(reduced, constraints=reduced.constraints * mixed[reduced.groups, None]), penalties
    )
    curves = [(j,) for j in supports[0].nonlinear]
    supports = [Pattern(frozenset(kept), recipe.blocks([*_alive(each, plain), *curves])) for each in free]
    return first, SelectorPath(_steps("scheduling", penalties, free), supports)


class SupportScorer:
    """Scores supports by their evidence under one weighting, each with its own lengthscales.

    Those start from what an `earlier` scorer has learned for the same blocks.
    """

    def __init__(
        self, weighting: Weighting, evaluations: int, earlier: "SupportScorer | None" = None
    ) -> None:
        self.weighting, self.evaluations = weighting, evaluations
        self._starts = {x.blocks: fit.prior for x, fit in earlier.fits.items()} if earlier else {}
        self.fits: dict[Pattern, KernelFit] = {}

    def score(self, support: Pattern) -> float:
        """The log posterior probability of a support that has been weighed, up to a constant."""
        return self.fits[support].evidence - support.cost

    def weigh(self, support: Pattern, start: AdditivePrior) -> float:
        """The support's score, after learning its kernel from `start` if it is new."""
        if support not in self.fits:
            leader = max(self.fits, key=self.score, default=None)
            rival = -torch.inf if leader is None else self.score(leader) + support.cost - HOPELESS
            # Lines hardly move the peak, so a support with the leader's blocks takes the leader's values.
            alike = leader is not None and leader.blocks == support.blocks
            start = self.fits[leader].prior if leader and alike else self._starts.get(support.blocks, start)
            prior = start.restructured(support.kept, support.blocks)
            self.fits[support] = fit_by_evidence(
                self.weighting, prior, 0 if alike else self.evaluations, rival
            )
        return self.score(support)

    def best(self, supports: Sequence[Pattern], start: AdditivePrior) -> Pattern:
        """The best of a path's supports. It goes from the middle of the path each way, while that gains."""
        distinct = list(dict.fromkeys(supports))
        known = [support for support in distinct if support in self.fits]
        middle = distinct.index(max(known, key=self.score) if known else supports[(len(supports) - 1) // 2])
        best = distinct[middle]
        self.weigh(best, start)
        for side in (distinct[middle + 1 :], distinct[:middle][::-1]):
            for support in side:
                if self.weigh(support, start) < self.score(best) - HOPELESS:
                    break
                best = max(best, support, key=self.score)
        return best


def _selector(
    kind: type[Selector],
    weighting: Weighting,
    kernel: Kernel,
    kept: Sequence[int],
    entries: int,
    recipe: Recipe,
) -> Selector:
    """A selector of this `kind` on the variables `kept`, with that many penalised `entries`.

    Its cost is χ², which is twice the nats. So its penalty is 2, and a path's factors are in nats.
    """
    return kind(
        kernel,
        ridge=1.0,
        penalty=2.0,
        nodes=GridNodes(min(recipe.nodes, max(MOST_CONSTRAINTS // entries, FEWEST_NODES))),
        # A path needs no gradient, so a layer that is there for learning would only slow it down.
        solver="piqp" if isinstance(recipe.plan, SelectorPlan) else recipe.solver,
        reweightings=recipe.reweightings,
        normalise=recipe.normalise,
        variables=[weighting.equation.variables.names[j] for j in kept],
        inducing=inducing_for(weighting.equation),
    ).to(weighting.estimate.device)


def _entries(selection: Selection) -> list[tuple[int, ...]]:
    index = selection.fit.span.equation.variables.index
    return [tuple(map(index, name.split(","))) for name in selection.names]


def _alive(selection: Selection, plain: Selection) -> list[tuple[int, ...]]:
    """The entries that the penalty has not set to zero. `plain` is the estimate without a penalty."""
    alive = selection.peaks > (PRESSED * plain.peaks).clamp(max=ZERO)
    return [entry for entry, stays in zip(_entries(selection), alive.tolist(), strict=True) if stays]


def _steps(
    selector: Literal["order", "scheduling"], penalties: Sequence[float], selections: Sequence[Selection]
) -> list[SelectorStep]:
    return [
        SelectorStep(selector, float(penalty), dict(zip(each.names, each.peaks.tolist(), strict=True)))
        for penalty, each in zip(penalties, selections, strict=True)
    ]
