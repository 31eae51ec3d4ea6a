"""Finding the most probable sum of components, and the best rival to each of its claims."""

from collections.abc import Collection, Iterable

from torchlpv.detection.search.components import Component
from torchlpv.detection.search.evidence import Choice, Fit, Offer, Table
from torchlpv.detection.search.patterns import Bans, Question, Shape, offends, shape_of

# A move must raise the score by this many nats, which ends the search among near ties.
PROGRESS = 0.2
# On long records it must also remove a noticeable share of the residual.
PROGRESS_A_ROW = 5e-4
# An addition that loses up to this many nats is still tried, because it may replace other components.
SWAP_ALLOWANCE = 6.0
SWAPS_TRIED = 2
MOST_ADDITIONS = 40
# Past this many weights, only monomials are added. Cost grows with the cube, and little is left to find.
MOST_COLUMNS = 360
# A rival is given up once it trails by this many nats, plus this many of its latest gain.
HOPELESS, PATIENCE = 30.0, 4
MOST_SUBSTITUTES = 3
MOST_UPSETS = 8


class Search:
    """Greedy moves on one Table, which never drop `keep`. `visited` holds the best fit of each shape."""

    def __init__(self, table: Table, keep: Collection[Component] = ()) -> None:
        self.table, self.keep = table, keep
        self.progress = max(PROGRESS, PROGRESS_A_ROW * len(table.target))
        self.visited: dict[Shape, Fit] = {}

    def fit(self, choice: Choice) -> Fit:
        fit = self.table.fit(choice)
        known = self.visited.get(fit.shape)
        if known is None or fit.score > known.score:
            self.visited[fit.shape] = fit
        return fit

    def best(self, bans: Bans = frozenset()) -> Fit:
        allowed = (fit for shape, fit in self.visited.items() if bans.isdisjoint(shape.claims))
        return max(allowed, key=lambda fit: fit.score)

    def rival(self, winner: Fit, question: Question, bans: Bans = frozenset()) -> Fit | None:
        """The best fit seen that answers the question the other way, and makes no other banned claim."""
        answer = question in winner.shape.claims
        others = [
            fit
            for shape, fit in self.visited.items()
            if (question in shape.claims) != answer and (not answer or bans.isdisjoint(shape.claims))
        ]
        return max(others, key=lambda fit: fit.score, default=None)

    def climb(self, choice: Choice, bans: Bans = frozenset(), against: Fit | None = None) -> Fit:
        """Add, swap and drop components while the score rises, unless it cannot catch up `against`."""
        choice, hopeful = without(choice, bans), True
        if against:
            choice, hopeful = self._refilled(choice, bans, against)
        fit = self._prune(self.fit(choice))
        for _ in range(MOST_ADDITIONS * hopeful):
            ranked = self.ranked_offers(fit, bans)[:SWAPS_TRIED]
            tries = (self._add(fit, offer) for gain, offer in ranked if gain > -SWAP_ALLOWANCE)
            better = next((tried for tried in tries if tried.score > fit.score + self.progress), None)
            if better is None:
                break
            fit, gain = better, better.score - fit.score
            if against and _hopeless(against.score - fit.score, gain):
                break
        return fit

    def _refilled(self, choice: Choice, bans: Bans, against: Fit) -> tuple[dict[Component, float], bool]:
        """The choice with substitutes for what the bans removed, and whether it is still in the race.

        Amplitudes and noise stay as they were. Left free, they would absorb the gap and hide its filler.
        """
        filled = dict(choice)
        for _ in range(MOST_SUBSTITUTES):
            fit = self.table.fit(filled, 0, against.variance)
            if against.score - fit.score < HOPELESS or not (ranked := self.ranked_offers(fit, bans)):
                break
            gain, offer = ranked[0]
            if gain > 0:
                filled[offer.component] = offer.amplitude
            if _hopeless(against.score - fit.score, gain):
                return filled, False
        return filled, True

    def settle(self, choice: Choice, bans: Bans = frozenset()) -> Fit:
        """Climb, then make each claim face the best structure without it, until none wins."""
        self.climb(choice, bans)
        winner = self.best(bans)
        for _ in range(MOST_UPSETS):
            for given_up in winner.shape.simplifications():
                rival = self.climb(winner.choice, bans | given_up, against=winner)
                if rival.score > winner.score + self.progress:
                    winner = self.climb(rival.choice, bans)
                    break
            else:
                break
        return self.best(bans)

    def ranked_offers(self, fit: Fit, bans: Bans = frozenset()) -> list[tuple[float, Offer]]:
        """Each allowed addition with its whole gain in score, the best first."""
        shape, costs = fit.shape, {}
        for component in self.table.components:
            if (key := _kind(component)) not in costs:
                grown = shape.joined(component.term)
                costs[key] = grown.cost - shape.cost if bans.isdisjoint(grown.claims) else None
        room = max(MOST_COLUMNS - len(fit.unit), 1)
        wanted = [
            costs[_kind(c)] is not None and c.size <= room and c not in fit.choice
            for c in self.table.components
        ]
        ranked = [(o.gain - (costs[_kind(o.component)] or 0.0), o) for o in self.table.offers(fit, wanted)]
        return sorted(ranked, key=lambda pair: -pair[0])

    def _add(self, fit: Fit, offer: Offer) -> Fit:
        return self._prune(self.fit(fit.choice | {offer.component: offer.amplitude}))

    def _prune(self, fit: Fit) -> Fit:
        while fit.components:
            gains = {
                component: gain
                + fit.shape.cost
                - _shape(c for c in fit.components if c is not component).cost
                for component, gain in zip(fit.components, fit.drop_gains(), strict=True)
                if component.term.variables and component not in self.keep
            }
            worst = max(gains, key=gains.__getitem__, default=None)
            if worst is None or gains[worst] <= 0:
                break
            fit = self.fit({c: amplitude for c, amplitude in fit.choice.items() if c is not worst})
        return fit


def without(choice: Choice, bans: Bans) -> dict[Component, float]:
    """The components that make no banned claim, alone or through the ones before them."""
    kept, shape = {}, Shape()
    for component, amplitude in choice.items():
        if not offends(component.term, bans) and bans.isdisjoint(shape.joined(component.term).claims):
            kept[component], shape = amplitude, shape.joined(component.term)
    return kept


def _hopeless(deficit: float, gain: float) -> bool:
    return deficit > HOPELESS + PATIENCE * max(gain, 0.0)


def _kind(component: Component) -> tuple[tuple[int, ...], bool]:
    return component.term.variables, component.term.nonlinear


def _shape(components: Iterable[Component]) -> Shape:
    return shape_of(component.term for component in components)
