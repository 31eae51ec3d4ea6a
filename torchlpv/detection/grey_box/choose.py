"""Choosing the structure of what is missing, beside the known terms and within the settled variables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

from torchlpv.bases.closed_forms import ClosedForm, is_known
from torchlpv.detection.components.dictionary import Dictionary
from torchlpv.detection.components.expansion import LINEAR_AMPLITUDE, Choice, Component
from torchlpv.detection.components.patterns import Bans, Pattern, Question, offends
from torchlpv.detection.grey_box.known_terms import KnownTerms
from torchlpv.detection.knowledge import OutputKnowledge
from torchlpv.detection.result import Decision
from torchlpv.detection.search.choose import ChosenStructure, by_evidence
from torchlpv.detection.search.effect_size import OutputMetric
from torchlpv.detection.search.evidence import ComponentFit, regressors_of
from torchlpv.detection.search.final_fit import FinalFit, settle
from torchlpv.detection.search.greedy import GreedySearch
from torchlpv.detection.search.initial_fit import Regression
from torchlpv.detection.search.margins import CERTAIN_YES
from torchlpv.detection.settings import Settings
from torchlpv.expressions.graph import Expression, variable
from torchlpv.inference.gauss_helmert import Weighting
from torchlpv.progress import Event, Progress

# Inner parameters and the rest of f are fitted in turn this many times.
ALTERNATIONS = 3


@dataclass(frozen=True, eq=False)
class GreyBoxStructure(ChosenStructure):
    """A structure that was chosen with what the user knows."""

    terms: Mapping[Expression, ClosedForm] = field(default_factory=dict)  # each known shape, as it was used
    inner: Mapping[int, float] = field(default_factory=dict)  # the parameters inside those
    contradicted: Mapping[Question, float] = field(default_factory=dict)  # banned claims, with their effects


class RestrictedDictionary(Dictionary):
    """A dictionary in which every f holds the `known` components, and none makes a banned claim.

    The variables that are `named` have a known linear term with a fitted coefficient, and get no second one.
    """

    def __init__(
        self, whole: Dictionary, known: Sequence[Component], bans: Bans, named: Iterable[int]
    ) -> None:
        self.__dict__.update(whole.__dict__)
        self.constant, self._bans = [*whole.constant, *known], bans
        self.live = [j for j in whole.live if Question("present", (j,)) not in bans]
        self._taken = {whole.monomial(j) for j in named}

    def allows(self, component: Component) -> bool:
        return component not in self._taken and not offends(component.term, self._bans)

    def linear(self, variables: Iterable[int] | None = None) -> dict[Component, float]:
        return {c: amplitude for c, amplitude in super().linear(variables).items() if self.allows(c)}

    def basic(self) -> list[Component]:
        return list(filter(self.allows, super().basic()))

    def full(self, pattern: Pattern) -> list[Component]:
        return list(filter(self.allows, super().full(pattern)))


def with_knowledge(regression: Regression, settings: Settings, progress: Progress) -> GreyBoxStructure:
    """The `regression` was fitted without it, so its weighting holds whether or not the user is right."""
    weighting, variables = regression.weighting, regression.weighting.equation.variables
    statements, names = settings.knowledge.under(variables)
    statement = statements[variables.output]
    bans = frozenset(
        [Question("present", (j,)) for j in statement.absent]
        + [Question("nonlinear", (j,)) for j in statement.linear]
    )
    shapes, choice = statement.shapes, regression.fit.choice
    named = [j for j in statement.terms.variables if shapes.get(variable(j), variable(j)).parameters]
    known, values = KnownTerms(weighting, list(shapes), names), None
    progress(Event("Fitting what is known"))
    for _ in range(ALTERNATIONS if known.inner else 1):
        rest = regression.dictionary.linear() if values is None else {}
        values = known.values(rest | {c: a for c, a in choice.items() if not is_known(c.term)}, values)
        free = RestrictedDictionary(regression.dictionary, known.components(values), frozenset(), named)
        search, fit = _climbed(weighting, free, choice)
        choice = fit.choice
    assert values is not None
    contradicted = dict(_contradicted(search, fit, bans, weighting, settings.min_effect))
    dictionary = RestrictedDictionary(
        regression.dictionary, [c for c in free.constant if is_known(c.term)], bans, named
    )
    chosen = by_evidence(
        Regression(dictionary, weighting, _climbed(weighting, dictionary, choice)[1]), settings, progress
    )
    chosen = replace(
        chosen,
        final=_with_lines(chosen.final, dictionary.linear(statement.linear - set(statement.terms.variables))),
        decisions=list(_still_open(chosen.decisions, statement, variables.names)),
        binding=bool(shapes or statement.absent or statement.linear),
    )
    return GreyBoxStructure(
        *(getattr(chosen, each.name) for each in fields(chosen)),
        terms=known.terms(values),  # type: ignore[misc]
        inner=dict(zip(known.inner, values.tolist(), strict=True)),
        contradicted=contradicted,
    )


def _climbed(
    weighting: Weighting, dictionary: RestrictedDictionary, earlier: Choice
) -> tuple[GreedySearch, ComponentFit]:
    """The best basic f, from an earlier one and from the known terms alone."""
    kept = {c: a for c, a in earlier.items() if not is_known(c.term) and dictionary.allows(c)}
    search = GreedySearch(regressors_of(weighting, list(dict.fromkeys([*dictionary.basic(), *kept]))))
    for start in (dictionary.linear(()) | kept, dictionary.linear()):
        search.climb(start)
    return search, search.best()


def _contradicted(
    search: GreedySearch, fit: ComponentFit, bans: Bans, weighting: Weighting, least: float
) -> Iterator[tuple[Question, float]]:
    """The banned claims that the data makes with certainty, each with its effect as a share of the output."""
    for question in sorted(bans & fit.pattern.claims):
        rival = search.climb(fit.choice, frozenset({question}))
        effect = OutputMetric(weighting).distance(fit, rival.choice)
        if fit.score - rival.score > CERTAIN_YES and effect > least:
            yield question, effect


def _with_lines(final: FinalFit, lines: Choice) -> FinalFit:
    """With the linear terms that the user asked for, however small."""
    missing = {c: LINEAR_AMPLITUDE for c in lines if c not in final.fit.choice}
    if not missing:
        return final
    choice = final.fit.choice | missing
    return FinalFit(*settle(final.weighting, choice), {**choice, **final.wider})


def _still_open(
    decisions: Sequence[Decision], statement: OutputKnowledge, names: Sequence[str]
) -> Iterator[Decision]:
    """The decisions that the user left to the data."""
    present = {names[j] for j in (*statement.absent, *statement.linear, *statement.terms.variables)}
    settled = {"present": present, "nonlinear": {names[j] for j in statement.linear}}
    for each in decisions:
        if each.variables[0] not in settled.get(each.question, ()):
            rival = each.runner_up.replace(" = ", " = the known terms + ").replace("+ -", "- ")
            yield replace(each, runner_up=rival) if statement.shapes else each
