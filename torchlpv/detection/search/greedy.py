"""A stepwise search for the most probable sum of components, and for the best rival to each claim."""

from collections import Counter
from collections.abc import Collection

from torchlpv.detection.components.expansion import (
    Choice,
    Component,
)
from torchlpv.detection.components.patterns import Bans, Pattern, Question, of_kinds, offends
from torchlpv.detection.search.evidence import ComponentFit, Offer, Regressors

# A move must raise the score by this many nats, which ends the search among near ties.
PROGRESS = 0.2
# On long records it must also remove a noticeable share of the residual.
PROGRESS_A_ROW = 5e-4
# An addition that loses up to this many nats is still tried, because it may replace other components.
SWAP_ALLOWANCE = 6.0
SWAPS_TRIED = 2
# These bound the time on data that no f describes, where something more can always be added.
MOST_ADDITIONS, MOST_SUBSTITUTES, MOST_UPSETS = 40, 3, 8
# Past this many weights, only monomials are added. Cost grows with the cube, and little is left to find.
MOST_COLUMNS = 360
# A rival is given up once it trails by this many nats, plus this many of its latest gain.
HOPELESS, PATIENCE = 30.0, 4


class GreedySearch:
    """A stepwise regression by evidence, with moves that add, swap and drop components.

    It never drops those in `keep`. `visited` holds the best fit that it has seen of each pattern.
    """

    def __init__(
        self, regressors: Regressors, keep: Collection[Component] = (), columns: int = MOST_COLUMNS
    ) -> None:
        self.regressors, self.keep, self.columns = regressors, keep, columns
        self.progress = max(PROGRESS, PROGRESS_A_ROW * len(regressors.target))
        self.visited: dict[Pattern, ComponentFit] = {}

    def fit(self, choice: Choice) -> ComponentFit:
        """Fit these components, and note the fit in `visited`."""
        fit = self.regressors.fit(choice)
        known = self.visited.get(fit.pattern)
        if known is None or fit.score > known.score:
            self.visited[fit.pattern] = fit
        return fit

    def best(self, bans: Bans = frozenset()) -> ComponentFit:
        """The best fit seen so far that makes no banned claim."""
        allowed = (fit for pattern, fit in self.visited.items() if bans.isdisjoint(pattern.claims))
        return max(allowed, key=lambda fit: fit.score)

    def rival(
        self, winner: ComponentFit, question: Question, bans: Bans = frozenset()
    ) -> ComponentFit | None:
        """The best fit seen that answers the question the other way, and makes no other banned claim."""
        answer = question in winner.pattern.claims
        others = [
            fit
            for pattern, fit in self.visited.items()
            if (question in pattern.claims) != answer and (not answer or bans.isdisjoint(pattern.claims))
        ]
        return max(others, key=lambda fit: fit.score, default=None)

    def climb(
        self, choice: Choice, bans: Bans = frozenset(), against: ComponentFit | None = None
    ) -> ComponentFit:
        """Add, swap and drop components while the score rises.

        When it seeks a rival to the fit `against`, it stops as soon as it has no hope of catching up.
        """
        choice = without(choice, bans)
        hopeful = True
        if against:
            choice, hopeful = self._refilled(choice, bans, against)
        fit = self._prune(self.fit(choice))
        if not hopeful:
            return fit
        for _ in range(MOST_ADDITIONS):
            ranked = self.ranked_offers(fit, bans)[:SWAPS_TRIED]
            tries = (self._add(fit, offer) for gain, offer in ranked if gain > -SWAP_ALLOWANCE)
            better = next((tried for tried in tries if tried.score > fit.score + self.progress), None)
            if better is None:
                break
            gain = better.score - fit.score
            fit = better
            if against and _hopeless(against.score - fit.score, gain):
                break
        return fit

    def _refilled(
        self, choice: Choice, bans: Bans, against: ComponentFit
    ) -> tuple[dict[Component, float], bool]:
        """The choice with substitutes for what the bans removed, and whether it may still catch up.

        The amplitudes and the noise's level stay those of `against`. If they were refitted, the noise would
        absorb what is missing, and no substitute would seem to gain much.
        """
        filled = dict(choice)
        for _ in range(MOST_SUBSTITUTES):
            fit = self.regressors.fit(filled, 0, against.variance)
            if against.score - fit.score < HOPELESS or not (ranked := self.ranked_offers(fit, bans)):
                break
            gain, offer = ranked[0]
            if gain > 0:
                filled[offer.component] = offer.amplitude
            if _hopeless(against.score - fit.score, gain):
                return filled, False
        return filled, True

    def settle(self, choice: Choice, bans: Bans = frozenset()) -> ComponentFit:
        """Climb, and then again with each of the winner's claims banned in turn, until no such rival wins."""
        self.climb(choice, bans)
        winner = self.best(bans)
        for _ in range(MOST_UPSETS):
            for given_up in winner.pattern.simplifications():
                rival = self.climb(winner.choice, bans | given_up, against=winner)
                if rival.score > winner.score + self.progress:
                    winner = self.climb(rival.choice, bans)
                    break
            else:
                break
        return self.best(bans)

    def ranked_offers(self, fit: ComponentFit, bans: Bans = frozenset()) -> list[tuple[float, Offer]]:
        """Each allowed addition with its whole gain in score, the best first."""
        pattern = fit.pattern
        grown = {kind: pattern.joined(term) for kind, term in self.regressors.kinds.items()}
        costs = {kind: x.cost - pattern.cost for kind, x in grown.items() if bans.isdisjoint(x.claims)}
        room = max(self.columns - len(fit.weights), 1)
        wanted = [
            c.kind in costs and c.size <= room and c not in fit.choice for c in self.regressors.components
        ]
        ranked = [(o.gain - costs[o.component.kind], o) for o in self.regressors.offers(fit, wanted)]
        return sorted(ranked, key=lambda pair: -pair[0])

    def _add(self, fit: ComponentFit, offer: Offer) -> ComponentFit:
        return self._prune(self.fit(fit.choice | {offer.component: offer.amplitude}))

    def _prune(self, fit: ComponentFit) -> ComponentFit:
        """Drop the least useful component, for as long as that raises the score."""
        while fit.components:
            counts = Counter(component.kind for component in fit.components)
            kinds = frozenset(counts)
            savings = {x: fit.pattern.cost - of_kinds(kinds - {x}).cost for x in kinds if counts[x] == 1}
            gains = {
                component: gain + savings.get(component.kind, 0.0)
                for component, gain in zip(fit.components, fit.drop_gains(), strict=True)
                if component.kind[0] and component not in self.keep
            }
            worst = max(gains, key=gains.__getitem__, default=None)
            if worst is None or gains[worst] <= 0:
                break
            fit = self.fit({c: amplitude for c, amplitude in fit.choice.items() if c is not worst})
        return fit


def without(choice: Choice, bans: Bans) -> dict[Component, float]:
    """The components that make no banned claim, alone or through the ones before them."""
    kept, pattern = {}, Pattern()
    for component, amplitude in choice.items():
        if not offends(component.term, bans) and bans.isdisjoint(pattern.joined(component.term).claims):
            kept[component] = amplitude
            pattern = pattern.joined(component.term)
    return kept


def _hopeless(deficit: float, gain: float) -> bool:
    return deficit > HOPELESS + PATIENCE * max(gain, 0.0)
