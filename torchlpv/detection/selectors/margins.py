"""Each claim of the selectors' structure, with its margin from their paths."""

from itertools import combinations

from torchlpv.detection.result import Decision
from torchlpv.detection.search.patterns import Pattern, Question
from torchlpv.detection.selectors.selection import Selected
from torchlpv.estimators.learning.evidence import fit_under
from torchlpv.structure import connected
from torchlpv.variables import Variables

# Margins, in nats, above which a yes and a no are certain. A no leads by 3 even where the data is silent.
CERTAIN_YES, CERTAIN_NO = 6.0, 4.5


def decide(selected: Selected) -> list[Decision]:
    """A margin is the lead over the best weighed support that gives the opposite answer.

    A yes without such a rival has the highest penalty that it outlasted. A no is also weighed against the
    answer with room for the effect. That rival only sets the margin, and never becomes the answer.
    """
    judge, support = selected.judge, selected.support
    equation, fit = judge.weighting.equation, judge.fits[support]
    variables, decisions = equation.variables, []
    candidates = [j for j in range(len(variables)) if not (equation.held and j in variables.input_rates)]
    for question in (
        *(Question("present", (j,)) for j in candidates),
        *(Question("nonlinear", (j,)) for j in sorted(support.kept)),
        *(Question("interacts", pair) for pair in combinations(support.nonlinear, 2)),
    ):
        answer, group = question in support.claims, question.variables
        leads = {
            x: judge.score(support) - judge.score(x) for x in judge.fits if (question in x.claims) != answer
        }
        if not answer:
            groups = [] if question.kind == "present" else [group]
            richer = Pattern(support.kept.union(group), connected([*support.blocks, *groups]))
            roomy = fit_under(judge.weighting, fit.prior.with_room(richer.kept, groups), fit.prior)
            lead = judge.score(support) - roomy.evidence + richer.cost
            leads[richer] = min(lead, leads.get(richer, lead))
        rival = min(leads, key=leads.__getitem__, default=None)
        margin = _outlasted(selected, question) if rival is None else leads[rival]
        certain = margin > (CERTAIN_YES if answer else CERTAIN_NO)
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
