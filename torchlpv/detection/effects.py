"""Leaving out effects that are significant but too small to matter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from torchlpv.detection.components import Catalogue
from torchlpv.detection.evidence import Fit
from torchlpv.detection.ruler import Ruler
from torchlpv.detection.search import Search, without
from torchlpv.detection.shape import Bans, Question, beyond


@dataclass(frozen=True, eq=False)
class Omission:
    """One step from a `rich` fit to a `simple` one, which moves the output by `size` of itself."""

    rich: Fit
    simple: Fit
    size: float

    @property
    def claims(self) -> Bans:
        return self.rich.shape.claims - self.simple.shape.claims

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
    search: Search, catalogue: Catalogue, ruler: Ruler, winner: Fit, min_effect: float
) -> tuple[Fit, list[Omission]]:
    """Give up claims, the least significant first, while each is worth less than `min_effect`."""
    omissions: list[Omission] = []
    count = len(ruler.weighting.equation.variables)
    while min_effect > 0:
        # Removing a claim outright is quick, and can only overstate its size.
        for thorough in (False, True):
            minor = [
                step
                for step in steps_down(search, catalogue, ruler, winner, thorough)
                if step.size < min_effect
            ]
            if minor:
                break
        else:
            break
        step = max(minor, key=lambda each: each.simple.score)
        winner = step.simple
        omissions.append(step)
    if omissions:
        winner = search.climb(winner.choice, beyond(winner.shape, count))
    return winner, omissions


def steps_down(
    search: Search, catalogue: Catalogue, ruler: Ruler, rich: Fit, thorough: bool
) -> Iterator[Omission]:
    """Each way to be one step simpler. If `thorough`, other components may replace the ones that go."""
    ceiling = beyond(rich.shape, len(ruler.weighting.equation.variables))
    lines = dict.fromkeys(catalogue.linear(sorted(rich.shape.kept)), 0.0)
    for given_up in rich.shape.simplifications():
        bans = ceiling | given_up
        choice = without(lines | rich.choice, bans)
        simple = search.climb(choice, bans, against=rich) if thorough else search.fit(choice)
        yield Omission(rich, simple, ruler.distance(rich.expansion, choice | simple.choice))
