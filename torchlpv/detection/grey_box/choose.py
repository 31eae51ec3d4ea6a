"""Choosing the structure of what is missing, beside the known terms and under `absent` and `linear`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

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
from torchlpv.expressions.graph import ZERO, Expression, variable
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

    The variables in `fitted_lines` have a known linear term with a fitted coefficient, and get no second one.
    """

    def __init__(
        self, whole: Dictionary, known: Sequence[Component], bans: Bans, fitted_lines: Iterable[int]
    ) -> None:
        self.__dict__.update(whole.__dict__)
        self.constant = [*whole.constant, *known]
        self._bans = bans
        self.live = [j for j in whole.live if Question("present", (j,)) not in bans]
        self._taken = {whole.monomial(j) for j in fitted_lines}

    def allows(self, component: Component) -> bool:
        return component not in self._taken and not offends(component.term, self._bans)

    def linear(self, variables: Iterable[int] | None = None) -> dict[Component, float]:
        return {c: amplitude for c, amplitude in super().linear(variables).items() if self.allows(c)}

    def basic(self) -> list[Component]:
        return list(filter(self.allows, super().basic()))

    def full(self, pattern: Pattern) -> list[Component]:
        return list(filter(self.allows, super().full(pattern)))


def with_knowledge(regression: Regression, settings: Settings, progress: Progress) -> GreyBoxStructure:
    """Choose one equation's structure by evidence, under what the user knows of it.

    The `regression` was fitted without that knowledge, so its weighting holds even if the user is wrong.
    """
    weighting, variables = regression.weighting, regression.weighting.equation.variables
    knowledge, names = settings.knowledge.under(variables)
    given = knowledge[variables.output]
    bans = frozenset(
        [Question("present", (j,)) for j in given.absent]
        + [Question("nonlinear", (j,)) for j in given.linear]
    )
    shapes = given.shapes
    fitted_lines = [j for j in given.terms.variables if shapes.get(variable(j), ZERO).parameters]

    progress(Event("Fitting what is known"))
    known, choice = KnownTerms(weighting, list(shapes), names), regression.fit.choice
    values = known.values(regression.dictionary.linear() | _found_part(choice))
    for alternation in range(ALTERNATIONS if known.inner else 1):
        if alternation:
            values = known.values(_found_part(choice), values)
        components = known.components(values)
        unbanned = RestrictedDictionary(regression.dictionary, components, frozenset(), fitted_lines)
        search, fit = _best_basic_fit(weighting, unbanned, choice)
        choice = fit.choice
    contradicted = dict(_contradicted(search, fit, bans, weighting, settings.min_effect))

    dictionary = RestrictedDictionary(regression.dictionary, components, bans, fitted_lines)
    _, start = _best_basic_fit(weighting, dictionary, choice)
    chosen = by_evidence(Regression(dictionary, weighting, start), settings, progress)
    return GreyBoxStructure(
        final=_with_lines(chosen.final, dictionary.linear(given.linear - set(given.terms.variables))),
        decisions=list(_still_open(chosen.decisions, given, variables.names)),
        minor_effects=chosen.minor_effects,
        paths=chosen.paths,
        settings=chosen.settings,
        binding=bool(shapes or given.absent or given.linear),
        terms=known.terms(values),
        inner=dict(zip(known.inner, values.tolist(), strict=True)),
        contradicted=contradicted,
    )


def _found_part(choice: Choice) -> dict[Component, float]:
    """The choice without the known terms."""
    return {component: amplitude for component, amplitude in choice.items() if not is_known(component.term)}


def _best_basic_fit(
    weighting: Weighting, dictionary: RestrictedDictionary, earlier: Choice
) -> tuple[GreedySearch, ComponentFit]:
    """The best f of basic components. One search starts from an `earlier` f, and one from a linear f."""
    kept = {c: amplitude for c, amplitude in _found_part(earlier).items() if dictionary.allows(c)}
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
    """The fit with the linear terms that the user asked for, however small they are."""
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
