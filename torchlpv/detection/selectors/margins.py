"""Each claim of the selectors' structure, with its margin from their paths."""

from torchlpv.detection.components.patterns import Pattern, Question
from torchlpv.detection.result import Decision
from torchlpv.detection.search.margins import CERTAIN_NO, CERTAIN_YES, questions_of
from torchlpv.detection.selectors.recipe import Recipe
from torchlpv.detection.selectors.selection import Selected
from torchlpv.estimators.learning.evidence import fit_under
from torchlpv.variables import Variables

# A no leads by its claim's price even where the data is silent. It is certain only if the data also takes
# this many nats from a prior that has room for the effect.
RESOLVED = 1.5


def decide(selected: Selected, recipe: Recipe) -> list[Decision]:
    """Each decision about the selectors' structure.

    A margin is the lead in evidence over the best scored support that gives the opposite answer. A yes
    without such a rival has as its margin the highest penalty that it outlasted. A no is also compared with
    the same structure plus that effect. Such a rival only sets the margin, and never becomes the answer.
    """
    scorer, support = selected.scorer, selected.support
    equation, fit = scorer.weighting.equation, scorer.fits[support]
    variables, decisions = equation.variables, []
    weighed = {x: scorer.score(support) - scorer.score(x) for x in scorer.fits} | dict(selected.rivals)
    for question in questions_of(support, equation, recipe.scheduling):
        answer, group = question in support.claims, question.variables
        leads = {x: lead for x, lead in weighed.items() if (question in x.claims) != answer}
        resolved = True
        if not answer:
            groups = [] if question.kind == "present" else [group]
            richer = Pattern(support.kept.union(group), recipe.blocks([*support.blocks, *groups]))
            roomy = fit_under(scorer.weighting, fit.prior.with_room(richer.kept, groups), fit.prior)
            lead = scorer.score(support) - roomy.evidence + richer.cost
            resolved = fit.evidence - roomy.evidence > RESOLVED
            leads[richer] = min(lead, leads.get(richer, lead))
        rival = min(leads, key=leads.__getitem__, default=None)
        margin = _outlasted(selected, question) if rival is None else leads[rival]
        certain = resolved and margin > (CERTAIN_YES if answer else CERTAIN_NO)
        names = tuple(variables.names[j] for j in group)
        runner_up = "" if rival is None else _outline(rival, variables)
        decisions.append(Decision(question.kind, names, answer, margin, None, certain, runner_up))
    return decisions


def _outlasted(selected: Selected, question: Question) -> float:
    path = selected.order if question.kind == "present" else selected.scheduling
    steps = zip(path.steps, path.supports, strict=True)
    return max((step.penalty for step, support in steps if question in support.claims), default=0.0)


def _outline(support: Pattern, variables: Variables) -> str:
    """The equation without its numbers, such as `d2y = f1(y) + c1 dy`."""
    names = variables.names
    terms = [f"f{i}({', '.join(names[j] for j in block)})" for i, block in enumerate(support.blocks, start=1)]
    terms += [
        f"c{i} {names[j]}" for i, j in enumerate(sorted(support.kept - set(support.nonlinear)), start=1)
    ]
    return f"{variables.target} = {' + '.join(terms) or 'constant'}"
