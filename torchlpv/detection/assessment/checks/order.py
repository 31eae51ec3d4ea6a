"""Whether the given order is the system's."""

from collections.abc import Iterator

from torchlpv.detection.assessment.certainty import POOR
from torchlpv.detection.assessment.findings import Finding, Outcome, everything
from torchlpv.detection.result import Diagnostic

# Linear fits clearly favour an order whose held-out error is below this share of the given order's.
CLEARLY = 0.7
REMEDY = "If the order is in doubt, record a test with faster steps or a wider band."


def check(outcome: Outcome) -> Iterator[Finding]:
    if outcome.model.variables.outputs == 1 and (message := _other_order(outcome) or _derivative(outcome)):
        yield Finding(Diagnostic("order", True, f"{message} {REMEDY}"), everything)


def _other_order(outcome: Outcome) -> str | None:
    comparison, order = outcome.comparison, outcome.model.variables.na + 1
    (fits,), least = comparison.problem.linear, comparison.problem.least_gain
    linear = comparison.baseline.parameters.variables.na + 1
    if comparison.problem.settings.automatic or linear == order:
        return None
    if linear < order:
        favoured = not comparison.answer.beats(comparison.baseline, least) and outcome.unexplained[0] < POOR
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


def _derivative(outcome: Outcome) -> str | None:
    """The derivative of a true equation is true too, and is what too high an order finds."""
    variables, dropped = outcome.model.variables, outcome.model.structure.dropped
    orders = [each.order for each in variables.each if each.role == "input" and each.name not in dropped]
    if not variables.na or not orders or min(orders) == 0:
        return None
    return (
        "The input enters only through its derivatives, so this may be the derivative of a simpler equation. "
        "Try a lower na, or na='auto'."
    )
