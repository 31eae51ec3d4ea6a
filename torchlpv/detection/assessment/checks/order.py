"""Whether the given order is the system's."""

from collections.abc import Iterator

import torch

from torchlpv.detection.assessment.certainty import POOR
from torchlpv.detection.assessment.findings import Finding, Outcome, everything
from torchlpv.detection.hypotheses.orders import is_enough
from torchlpv.detection.result import Diagnostic
from torchlpv.fitting.comparison import beats
from torchlpv.model import Parameters
from torchlpv.model.function import mean

# Linear fits clearly favour an order whose held-out error is below this share of the given order's.
CLEARLY = 0.7
# An output rests at any of this many levels if f varies between them by less than this share of its size.
LEVELS, AT_REST = 9, 0.1
REMEDY = "If the order is in doubt, record a test with faster steps or a wider band."


def check(outcome: Outcome) -> Iterator[Finding]:
    variables, given = outcome.model.variables, not outcome.comparison.problem.settings.automatic
    if variables.outputs == 1 and (message := _other_order(outcome)):
        yield Finding(Diagnostic("order", True, f"{message} {REMEDY}"), everything)
        return
    # Where the order was found, the lower ones have been tried, and have lost.
    for output in range(variables.outputs) if given else ():
        if message := _derivative(outcome, output) or _lower_order(outcome, output):
            yield Finding(Diagnostic("order", True, f"{message} {REMEDY}"), everything)


def _other_order(outcome: Outcome) -> str | None:
    comparison, order = outcome.comparison, outcome.model.variables.na + 1
    (fits,), least = comparison.problem.linear, comparison.problem.least_gain
    linear = comparison.baseline.parameters.variables.na + 1
    if comparison.problem.settings.automatic or linear == order:
        return None
    if linear < order:
        favoured = not beats(comparison.answer, comparison.baseline, least) and outcome.unexplained[0] < POOR
    else:
        closer = fits.best[linear].held_out.error < CLEARLY * fits.best[order].held_out.error
        minor = comparison.problem.settings.min_effect + least
        favoured = closer and not comparison.answer.adequate and outcome.unexplained[0] > minor
        favoured = favoured and outcome.held_out.error > CLEARLY * outcome.linear_held_out.error
    if not favoured:
        return None
    return (
        f"Linear fits favour order {linear}, which is na={linear - 1}, over the order "
        f"{order} that was given. Try that, or na='auto'."
    )


def _derivative(outcome: Outcome, output: int) -> str | None:
    """The derivative of a true equation is true too, and is what too high an order finds."""
    variables, name = outcome.model.variables, outcome.model.variables.signals[output]
    dropped = outcome.model.structures[name].dropped
    drives = [x.order for x in variables.each if x.signal != output and x.name not in dropped]
    if not variables.highest[output] or not drives or min(drives) == 0:
        return None
    # An accelerometer's equation has only the input's derivatives too, but it rests at one level only.
    if not _rests_at_any_level(outcome.model.definition.equations[output], variables.levels[output]):
        return None
    subject = "this" if variables.outputs == 1 else f"the equation of {name}"
    return (
        f"What drives the output enters only through its derivatives, so {subject} may be the derivative of "
        "a simpler equation. Try a lower na, or na='auto'."
    )


def _rests_at_any_level(equation: Parameters, level: int) -> bool:
    """Whether f hardly depends on the output's level while all derivatives are zero."""
    points = equation.centre.repeat(LEVELS, 1)
    points[:, [j for j, each in enumerate(equation.variables.each) if each.order]] = 0.0
    points[:, level] += equation.scale[level] * torch.linspace(-1.5, 1.5, LEVELS).to(points)
    return float(mean(equation, points).std()) < AT_REST * equation.target_scale


def _lower_order(outcome: Outcome, output: int) -> str | None:
    """With several outputs: whether a pilot fit of the order below already leaves nothing but the noise."""
    problem, highest = outcome.comparison.problem, outcome.model.variables.highest
    lower = tuple(na - (j == output) for j, na in enumerate(highest))
    if len(highest) == 1 or lower[output] < 0 or not is_enough(problem, lower, output):
        return None
    return (
        f"A quick fit of {outcome.model.variables.signals[output]} at the order {highest[output]} leaves "
        f"only white noise, so the order {highest[output] + 1} that was given is too high. Try "
        f"na={list(lower)}, or na='auto'."
    )
