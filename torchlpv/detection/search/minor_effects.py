"""Leaving out effects that are significant but too small to matter."""

from collections.abc import Sequence
from dataclasses import dataclass

from torchlpv.detection.components.dictionary import Dictionary
from torchlpv.detection.components.expansion import (
    Component,
)
from torchlpv.detection.components.patterns import Bans, Question, beyond, offends
from torchlpv.detection.search.effect_size import OutputMetric
from torchlpv.detection.search.evidence import ComponentFit, Regressors
from torchlpv.detection.search.greedy import GreedySearch, without

# An effect of the size that was left out would be worth this many nats: several times a component's price.
DETAIL_WORTH = 40.0


@dataclass(frozen=True, eq=False)
class Omission:
    """One step from a `rich` fit to a `simple` one, which moves the output by `size` of itself."""

    rich: ComponentFit
    simple: ComponentFit
    size: float

    @property
    def claims(self) -> Bans:
        return self.rich.pattern.claims - self.simple.pattern.claims

    def description(self, names: Sequence[str]) -> str:
        def listed(kind: str) -> list[Question]:
            return sorted(question for question in self.claims if question.kind == kind)

        def words(questions: list[Question]) -> str:
            return " and ".join(names[question.variables[0]] for question in questions)

        if listed("present"):
            return f"the dependence on {words(listed('present'))}"
        if listed("nonlinear"):
            return f"the nonlinearity in {words(listed('nonlinear'))}"
        pairs = (" with ".join(names[j] for j in question.variables) for question in listed("interacts"))
        return f"the interaction of {', '.join(pairs)}"


def simplify(
    search: GreedySearch,
    dictionary: Dictionary,
    metric: OutputMetric,
    fullest: ComponentFit,
    min_effect: float,
) -> tuple[ComponentFit, list[Omission]]:
    """Give up claims, the least significant first, while each is worth less than `min_effect`.

    Each size is the distance of a simpler f from the `fullest` one. A refit to the data would instead favour
    the frequencies where the noise is low, which need not be those that make up the output.
    """
    count = len(metric.weighting.equation.variables)
    winner, omissions = fullest, list[Omission]()
    parts = dict(fullest.choice)  # the components that may imitate the fullest f

    def minor_step(thorough: bool) -> tuple[Omission, dict[Component, float]] | None:
        """The likeliest simplification whose effect is minor, with the components that it leaves.

        If `thorough`, other components may replace the ones that go, which can only make the effect smaller.
        """
        lines = dictionary.linear(winner.pattern.kept)
        options = []
        for given_up in winner.pattern.simplifications():
            bans = beyond(winner.pattern, count) | given_up
            rest = without(lines | parts, bans)
            if thorough:
                simple = search.climb(rest, bans, against=winner)
                options.append((simple, rest | simple.choice))
            elif metric.distance(fullest, rest, lines | parts, 0.0) < min_effect:
                options.append((search.fit(rest), rest))
        for simple, rest in sorted(options, key=lambda option: -option[0].score):
            size = metric.distance(fullest, rest, lines | parts, min_effect)
            if size < min_effect:
                return Omission(winner, simple, size), without(rest, beyond(simple.pattern, count))
        return None

    while min_effect > 0 and (found := minor_step(False) or minor_step(True)):
        step, parts = found
        winner = step.simple
        omissions.append(step)
    if omissions:
        winner = search.climb(winner.choice, beyond(winner.pattern, count))
    return winner, omissions


def without_detail(
    search: GreedySearch, metric: OutputMetric, fit: ComponentFit, size: float
) -> ComponentFit:
    """The plainest f of the same pattern that imitates the fit to about `size` of the output.

    Once effects of that size are left out, finer detail would only mimic them, and extrapolate badly.
    """
    bans = beyond(fit.pattern, len(metric.weighting.equation.variables))
    components = [
        component for component in search.regressors.components if not offends(component.term, bans)
    ]
    metric = metric.steady
    lines = {component: 0.0 for component in components if not component.term.nonlinear}
    noise = size * metric.output / (2 * DETAIL_WORTH) ** 0.5
    target = metric.columns(fit.components) @ fit.weights / noise
    plain = GreedySearch(
        Regressors(components, metric.columns(components) / noise, target, False), keep=lines
    ).climb(lines)
    return search.regressors.fit(plain.choice) if plain.pattern == fit.pattern else fit
