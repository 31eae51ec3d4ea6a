"""The answer's decisions and minor effects, gathered from each step that made one."""

from collections.abc import Iterator
from dataclasses import replace

from torchlpv.detection.candidates.pool import Comparison
from torchlpv.detection.hypotheses.timing import DeadTime
from torchlpv.detection.result import Decision, MinorEffect
from torchlpv.detection.search.margins import BORDERLINE, CERTAIN_YES
from torchlpv.fitting.linear import clearest_outputs
from torchlpv.model import Model
from torchlpv.structure import CLAIM_COST


def decisions_of(comparison: Comparison, model: Model) -> list[Decision]:
    """Each is certain so far as its own margin goes."""
    proposal, variables = comparison.answer.proposal, model.variables
    if proposal is None:
        found = list(_of_transfer_functions(comparison, model))
    else:
        parts = zip(variables.signals, proposal.chosen, strict=False)
        found = [replace(decision, output=name) for name, chosen in parts for decision in chosen.decisions]
    return found + [
        d for each in _dead_times(comparison, model) if (d := _on_dead_time(comparison, model, each))
    ]


def minor_effects_of(comparison: Comparison) -> list[MinorEffect]:
    if (proposal := comparison.answer.proposal) is None:
        return []
    variables = proposal.rough.hypothesis.variables
    found = [
        replace(
            effect, description=effect.description + f" in the equation of {name}" * (variables.outputs > 1)
        )
        for name, chosen in zip(variables.signals, proposal.chosen, strict=False)
        for effect in chosen.minor_effects
    ]
    for each in (each for each in proposal.dead_times if not each.kept):
        name = variables.signals[variables.outputs + each.input]
        found.append(MinorEffect(f"a dead time of {each.seconds:.3g} s in {name}", each.effect))
    return found


def _dead_times(comparison: Comparison, model: Model) -> list[DeadTime]:
    if proposal := comparison.answer.proposal:
        return list(proposal.dead_times)
    if not comparison.problem.finds_delays or not model.variables.delays:
        return []
    if comparison.answer.horizon < comparison.answer.data.longest and comparison.searched.proposal:
        return list(comparison.searched.proposal.dead_times)  # It is the searched model, linearised.
    # A linear answer's dead time is weighed in the output that its input drives most clearly.
    orders, found = zip(comparison.problem.linear, model.variables.highest, strict=True), []
    fits = [each.best[na + 1] for each, na in orders]
    for i, (seconds, output) in enumerate(zip(model.variables.delays, clearest_outputs(fits), strict=True)):
        if seconds > 0:
            late = fits[output].function
            rivals = (
                late.without_delay(i),
                comparison.problem.linear[output].orders[late.order].prompt.function,
            )
            prompt = min(rivals, key=lambda fit: fit.error)
            effect = max(prompt.error**2 - late.error**2, 0.0) ** 0.5
            found.append(DeadTime(i, seconds, late.lead(prompt), effect, True))
    return found


def _on_dead_time(comparison: Comparison, model: Model, found: DeadTime) -> Decision | None:
    name, least = (
        model.variables.signals[model.variables.outputs + found.input],
        comparison.problem.settings.min_effect,
    )
    output = next((key for key, each in model.structures.items() if name in each.delays), None)
    if not found.kept or output is None:
        return None
    certain = found.margin > CERTAIN_YES and found.effect > BORDERLINE * least
    rival = replace(model.structures[output], delays={}).equation(model.equations[output].variables.target)
    return Decision("delayed", (name,), True, found.margin, found.effect, certain, rival, output)


def _of_transfer_functions(comparison: Comparison, model: Model) -> Iterator[Decision]:
    """A variable matters by its coefficient's significance. That it is linear was only not disproved."""
    searched = Model(comparison.searched.parameters).equations
    for output, equation in model.equations.items():
        slopes, rival = equation.coefficients(equation.reference), searched[output].equation
        for name in equation.structure.linear:
            j = equation.variables.index(name)
            margin = float((slopes.value[j] / max(slopes.deviation[j], 1e-300)) ** 2 / 2 - CLAIM_COST)
            yield Decision("present", (name,), True, margin, None, margin > CERTAIN_YES, "", output)
        for name in equation.structure.linear:
            disputed = any(name in block for block in searched[output].structure.blocks)
            yield Decision("nonlinear", (name,), False, 0.0, None, False, rival * disputed, output)
