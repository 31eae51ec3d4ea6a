"""Each claim of the reported structure, with its margin over the best structure that says otherwise."""

from collections.abc import Collection, Sequence
from itertools import combinations

from torchlpv.detection.components.patterns import Pattern, Question, beyond
from torchlpv.detection.result import Decision
from torchlpv.detection.search.best_structure import SearchOutcome
from torchlpv.detection.search.evidence import ComponentFit
from torchlpv.detection.search.greedy import GreedySearch
from torchlpv.detection.search.minor_effects import Omission
from torchlpv.equations import Equation
from torchlpv.structure import Structure

# The margins in nats above which a yes and a no are certain. A true no leads only by the price of the
# component that it does without, however much data there is, so its threshold is lower.
CERTAIN_YES, CERTAIN_NO = 6.0, 3.5
# A no also needs data in which a typical effect of its kind would stand this many deviations out.
RESOLUTION = 8.0
# Nor is it certain if the likeliest such effect is above this share of the output, however insignificant.
LARGEST_HIDDEN = 0.03
# An effect within this factor of `min_effect` could fall on its other side in another recording.
BORDERLINE = 1.3


def decide(
    outcome: SearchOutcome, winner: ComponentFit, omissions: Sequence[Omission], min_effect: float
) -> list[Decision]:
    """Each yes-or-no decision about the `winner`, with its margin of evidence and its effect on the output.

    The winner is the search's best fit, less the minor effects in `omissions`.
    """
    search, metric = outcome.search, outcome.metric
    fullest = outcome.regression.fit
    equation = metric.weighting.equation
    questions, claims = questions_of(winner.pattern, equation), winner.pattern.claims
    ceiling = beyond(winner.pattern, len(equation.variables))
    resolutions, additions = _additions(search, winner, [q for q in questions if q not in claims])
    lines = outcome.regression.dictionary.linear(winner.pattern.kept)

    def decision(
        question: Question, margin: float, effect: float | None, certain: bool, rival: ComponentFit | None
    ) -> Decision:
        names = tuple(equation.variables.names[j] for j in question.variables)
        runner_up = structure_of(rival, equation).equation(equation.variables.target) if rival else ""
        return Decision(question.kind, names, question in claims, margin, effect, certain, runner_up)

    def yes(question: Question) -> Decision:
        """A claim that the winner makes, against the best structure without it."""
        simpler = search.rival(winner, question, ceiling) or search.climb(winner.choice, ceiling | {question})
        margin, rival = winner.score - simpler.score, simpler
        other = search.rival(fullest, question) if question in fullest.pattern.claims else None
        if other and fullest.score - other.score < margin:
            margin, rival = fullest.score - other.score, other
        kept = {c: a for c, a in lines.items() if simpler.pattern.kept.issuperset(c.term.variables)}
        effect = metric.distance(fullest, kept | simpler.choice, lines | winner.choice)
        return decision(
            question, margin, effect, margin > CERTAIN_YES and effect > BORDERLINE * min_effect, rival
        )

    def no(question: Question, confounded: bool) -> Decision:
        """A claim that it does not make. `confounded` says that one of its own claims is in doubt."""
        if step := next((step for step in omissions if question in step.claims), None):
            without = search.rival(fullest, question) or step.simple
            margin = min(without.score - fullest.score, 0.0)
            return decision(question, margin, step.size, BORDERLINE * step.size < min_effect, step.rich)
        if question not in additions:
            return decision(question, 0.0, None, False, None)
        margin, rival = winner.score - additions[question].score, additions[question]
        effect = metric.distance(rival, lines | winner.choice)
        other = None if omissions else search.rival(winner, question)
        if other and other.score > rival.score:
            margin, rival = winner.score - other.score, other
        negligible = 2 * effect < min_effect and not confounded
        hidden = resolutions[question] < RESOLUTION or effect > max(LARGEST_HIDDEN, min_effect)
        certain = (margin > CERTAIN_NO or negligible) and not hidden
        return decision(question, margin, effect, certain, rival)

    made = {question: yes(question) for question in questions if question in claims}
    confounded = any(each.margin <= CERTAIN_YES for each in made.values())
    return [made.get(question) or no(question, confounded) for question in questions]


def structure_of(fit: ComponentFit, equation: Equation) -> Structure:
    names, pattern = equation.variables.names, fit.pattern
    gradient = fit.gradient(equation.scale.new_zeros(1, len(names)))[0]
    slopes = (gradient * equation.target_scale / equation.scale).tolist()
    return Structure(
        tuple(tuple(names[j] for j in block) for block in pattern.blocks),
        {names[j]: slopes[j] for j in sorted(pattern.kept) if j not in pattern.nonlinear},
        tuple(name for j, name in enumerate(names) if j not in pattern.kept),
    )


def questions_of(pattern: Pattern, equation: Equation, scheduling: Collection[int] = ()) -> list[Question]:
    """The questions to decide for a structure: which variables matter, are nonlinear, and interact.

    A held input has no derivatives to ask about. If there are `scheduling` variables, only they can make f
    nonlinear.
    """
    variables = equation.variables
    candidates = [j for j in range(len(variables)) if not (equation.held and j in variables.input_rates)]
    curved, pairs = sorted(pattern.kept), list(combinations(pattern.nonlinear, 2))
    if scheduling:
        candidates = [j for j in candidates if equation.signals[:, j].std() > 0]
        pairs = [(i, j) for i, j in combinations(curved, 2) if (i in scheduling) != (j in scheduling)]
        curved = [j for j in curved if j in scheduling]
    return [
        *(Question("present", (j,)) for j in candidates),
        *(Question("nonlinear", (j,)) for j in curved),
        *(Question("interacts", pair) for pair in pairs),
    ]


def _additions(
    search: GreedySearch, winner: ComponentFit, questions: Sequence[Question]
) -> tuple[dict[Question, float], dict[Question, ComponentFit]]:
    """For each question: how well its simplest components are resolved, and the best fit that says yes."""
    resolutions, additions = dict.fromkeys(questions, 0.0), {}
    for _, offer in search.ranked_offers(winner):
        term = offer.component.term
        gained = winner.pattern.joined(term).claims
        for question in (question for question in questions if question in gained):
            if question not in additions:
                additions[question] = search.fit(winner.choice | {offer.component: offer.amplitude})
            simplest = term.size == 1 and term.nonlinear == (question.kind != "present")
            if simplest and len(term.variables) == len(question.variables):
                resolutions[question] = max(resolutions[question], offer.resolution)
    return resolutions, additions
