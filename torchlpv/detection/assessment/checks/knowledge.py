"""Whether the data agrees with what the user said of f."""

from collections.abc import Iterator

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.grey_box.choose import GreyBoxStructure
from torchlpv.detection.grey_box.equation import GreyBoxEquation
from torchlpv.detection.result import Diagnostic
from torchlpv.expressions.text import write
from torchlpv.fitting.comparison import beats
from torchlpv.model import function
from torchlpv.wording import percent

# A coefficient within this many deviations of zero has not been seen.
SEEN = 2.0


def check(outcome: Outcome) -> Iterator[Finding]:
    if not outcome.comparison.problem.settings.knowledge:
        return
    messages = [*_of_variables(outcome), *(list(_of_numbers(outcome)) or _of_terms(outcome))]
    for message in messages:
        yield Finding(Diagnostic("known", True, message))
    if not messages:
        yield Finding(Diagnostic("known", False, "The data agrees with what was given as known."))


def _place(outcome: Outcome, output: int) -> str:
    variables = outcome.model.variables
    return f" in the equation of {variables.signals[output]}" if variables.outputs > 1 else ""


def _of_variables(outcome: Outcome) -> Iterator[str]:
    """A warning for each variable that was given as absent or linear, and is not."""
    proposal = outcome.comparison.searched.proposal
    for output, chosen in enumerate(proposal.chosen if proposal else ()):
        for (kind, (j,)), effect in (
            chosen.contradicted.items() if isinstance(chosen, GreyBoxStructure) else ()
        ):
            setting, claim = ("absent", "matters") if kind == "present" else ("linear", "is nonlinear")
            name = outcome.model.variables.names[j]
            yield (
                f"The data contradicts {setting}: {name} {claim}{_place(outcome, output)}, by "
                f"{percent(effect)} of the output. The model does as it was told. Leave {name} out of "
                f"{setting}."
            )


def _of_numbers(outcome: Outcome) -> Iterator[str]:
    answer, free = outcome.comparison.answer, outcome.comparison.searched
    if isinstance(answer, GreyBoxEquation) and beats(free, answer, outcome.comparison.problem.least_gain):
        found = " and ".join(
            filter(None, (function.structure_of(x).known for x in free.parameters.equations))
        )
        own = (
            "diverge"
            if outcome.held_out.diverged
            else f"miss {percent(outcome.held_out.error)} of the output"
        )
        yield (
            f"The data contradicts the known terms. With their numbers, held-out runs {own}. With free "
            f"coefficients they miss {percent(free.held_out().error)}, and the terms are {found}. Check the "
            "numbers and their units, or put names in their place."
        )


def _of_terms(outcome: Outcome) -> Iterator[str]:
    """Warnings on single known terms: one that is missing, that needs a curve beside it, or is not seen."""
    answer, variables = outcome.comparison.answer, outcome.model.variables
    if not isinstance(answer, GreyBoxEquation):
        return
    statements, names = outcome.comparison.problem.settings.knowledge.under(variables)
    if answer.match and answer.match.rivals:
        one, other = (
            variables.names[x[0].shape.variables[0]] for x in (answer.match.further, answer.match.rivals)
        )
        yield (
            f"The known terms lack a linear term, and the data cannot tell whether it is in {one} or in "
            f"{other}. The fitted names hold for {one}. Add the right one to known, with a name of its own."
        )
    for output, (statement, equation) in enumerate(zip(statements, answer.parameters.equations, strict=True)):
        for shape, coefficient in statement.shapes.items():
            term = write(coefficient * shape, variables.names, names) + _place(outcome, output)
            estimates = [answer.estimates[names[i]] for i in coefficient.parameters]
            if shape.arguments and shape.variables in function.blocks_of(equation.found):
                yield (
                    f"The data contradicts the known term {term}, or adds to it: a curve of the same "
                    "variables was found beside it. Its numbers depend on that curve. Leave it out, and see "
                    "which formula is found."
                )
            elif shape.variables and any(abs(x.value) < SEEN * x.deviation for x in estimates):
                yield f"The data shows no sign of the known term {term}. Leave it out, or excite it more."
