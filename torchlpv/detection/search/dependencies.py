"""With declared scheduling variables: which coefficient depends on which of them.

A block joins all the variables that share a scheduling variable, and so cannot say this. Each dependency is
therefore weighed here as a claim of its own, against the best f without it.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from torchlpv.detection.components.expansion import Choice
from torchlpv.detection.components.scheduling import Dependency, dependencies_of
from torchlpv.detection.result import Decision, MinorEffect
from torchlpv.detection.search.best_structure import SearchOutcome
from torchlpv.detection.search.evidence import ComponentFit, Offer, Regressors
from torchlpv.detection.search.greedy import GreedySearch
from torchlpv.detection.search.margins import BORDERLINE, CERTAIN_NO, CERTAIN_YES, LARGEST_HIDDEN, RESOLUTION
from torchlpv.structure import CLAIM_COST


@dataclass(frozen=True, eq=False)
class Dependencies:
    """The `outcome` with only the dependencies that stand, and the decision on each possible one."""

    outcome: SearchOutcome
    decisions: Sequence[Decision]
    minor_effects: Sequence[MinorEffect]

    def beside(self, others: Sequence[Decision]) -> list[Decision]:
        """These decisions in place of those `others` that speak of blocks, for the variables that stay.

        The derivatives of a constant setting never move, so nothing is said of them.
        """
        regression = self.outcome.regression
        names = regression.weighting.equation.variables.names
        signals = {names[j] for j in regression.dictionary.scheduling}
        moving = {names[j] for j in regression.dictionary.live}
        present = {x.variables[0] for x in others if x.question == "present" and x.answer}
        return [
            *(x for x in others if x.question == "present" and x.variables[0] in moving),
            *(x for x in others if x.question == "nonlinear" and x.variables[0] in signals),
            *(x for x in self.decisions if present.issuperset(set(x.variables) - signals)),
        ]


@dataclass(frozen=True, eq=False)
class _Comparison:
    """An f with one dependency against the best f without it."""

    margin: float  # nats in favour of the dependency, after its prior odds
    effect: float  # as a share of the output
    without: ComponentFit


def weigh_dependencies(outcome: SearchOutcome, min_effect: float) -> Dependencies:
    """Drop the weakest dependency while it lacks evidence or moves the output by less than `min_effect`."""
    fit, scheduling = outcome.regression.fit, outcome.regression.dictionary.scheduling
    names = outcome.regression.weighting.equation.variables.names
    minor: dict[Dependency, _Comparison] = {}
    possible = dependencies_of((x.term for x in outcome.search.regressors.components), scheduling)
    while True:
        kept = _dependencies(fit.choice, scheduling)
        compared = {each: _compared(outcome, fit, each, possible) for each in sorted(kept)}
        weak = [each for each, x in compared.items() if x.margin <= 0 or x.effect < min_effect]
        if not weak:
            break
        weakest = min(weak, key=lambda each: compared[each].margin)
        fit, possible = compared[weakest].without, possible - {weakest}
        if compared[weakest].margin > 0:
            minor[weakest] = compared[weakest]

    def decision(pair: Dependency, answer: bool, margin: float, effect: float | None, sure: bool) -> Decision:
        verb = "does not depend" if answer else "depends"
        rival = f"the same with a coefficient of {names[pair[0]]} that {verb} on {names[pair[1]]}"
        variables = tuple(names[j] for j in sorted(pair))
        return Decision("interacts", variables, answer, margin, effect, sure, rival)

    decisions = {
        pair: decision(
            pair, True, x.margin, x.effect, x.margin > CERTAIN_YES and x.effect > BORDERLINE * min_effect
        )
        for pair, x in compared.items()
    }
    for pair, x in minor.items():
        decisions[pair] = decision(pair, False, -x.margin, x.effect, BORDERLINE * x.effect < min_effect)
    for pair, margin, effect, resolution in _additions(outcome, fit):
        hidden = resolution < RESOLUTION or effect > max(LARGEST_HIDDEN, min_effect)
        sure = (margin > CERTAIN_NO or 2 * effect < min_effect) and not hidden
        decisions.setdefault(pair, decision(pair, False, margin, effect, sure))
    search = _search_within(outcome, kept)
    regression = replace(outcome.regression, fit=search.settle(fit.choice))
    return Dependencies(
        replace(outcome, regression=regression, search=search),
        [decisions[pair] for pair in sorted(decisions)],
        [
            MinorEffect(f"the dependence of {names[j]}'s coefficient on {names[signal]}", x.effect)
            for (j, signal), x in minor.items()
        ],
    )


def _dependencies(choice: Choice, scheduling: Collection[int]) -> frozenset[Dependency]:
    return dependencies_of((component.term for component in choice), scheduling)


def _search_within(outcome: SearchOutcome, allowed: frozenset[Dependency]) -> GreedySearch:
    """A search among the components that have no other dependencies than those `allowed`."""
    whole, scheduling = outcome.search.regressors, outcome.regression.dictionary.scheduling
    components = [x for x in whole.components if dependencies_of([x.term], scheduling) <= allowed]
    columns = whole.columns[:, whole.index(components)]
    return GreedySearch(Regressors(components, columns, whole.target, whole.free_level))


def _compared(
    outcome: SearchOutcome, fit: ComponentFit, dependency: Dependency, possible: frozenset[Dependency]
) -> _Comparison:
    """The rival may take up another of the `possible` dependencies, as where two signals move together."""
    dictionary = outcome.regression.dictionary
    search = _search_within(outcome, _dependencies(fit.choice, dictionary.scheduling) - {dependency})
    lines = dictionary.linear(fit.pattern.kept)
    rest = {x: amplitude for x, amplitude in (lines | fit.choice).items() if x in search.regressors.places}
    simpler = search.climb(rest, against=fit)
    effect = outcome.metric.distance(fit, rest | simpler.choice, lines | fit.choice)

    def score(each: ComponentFit) -> float:
        return each.score - CLAIM_COST * len(_dependencies(each.choice, dictionary.scheduling))

    other = _search_within(outcome, possible - {dependency}).climb(rest, against=fit)
    without = max(simpler, other, key=score)
    return _Comparison(score(fit) - score(without), effect, without)


def _additions(outcome: SearchOutcome, fit: ComponentFit) -> Iterator[tuple[Dependency, float, float, float]]:
    """Each dependency that f lacks, with f's lead over it, its likeliest effect, and its resolution."""
    search, dictionary = outcome.search, outcome.regression.dictionary
    kept, lines = _dependencies(fit.choice, dictionary.scheduling), dictionary.linear(fit.pattern.kept)
    offers: dict[Dependency, list[Offer]] = {}
    for _, offer in search.ranked_offers(fit):
        added = dependencies_of([offer.component.term], dictionary.scheduling) - kept
        if len(added) == 1 and min(added)[0] in fit.pattern.kept:
            offers.setdefault(min(added), []).append(offer)
    for pair, (best, *others) in offers.items():
        richer = search.regressors.fit(fit.choice | {best.component: best.amplitude})
        effect = outcome.metric.distance(richer, lines | fit.choice)
        resolution = max(offer.resolution for offer in (best, *others))
        yield pair, fit.score - richer.score + CLAIM_COST, effect, resolution
