"""Choosing the system's order on held-out data."""

from collections.abc import Sequence
from math import inf

from torchlpv.data import Pair, Record
from torchlpv.detection.assessment.diagnostics import WORTHLESS
from torchlpv.detection.assessment.validation import split_of
from torchlpv.detection.search.effect_size import OutputMetric
from torchlpv.detection.search.initial_fit import initial_fit, output_evidence
from torchlpv.detection.settings import Settings
from torchlpv.equations.build import first_record
from torchlpv.errors import DataError
from torchlpv.progress import Event, Progress, silent
from torchlpv.variables import MAX_VARIABLES, Variables

# Orders 1 to 3 are always tried, and each further one while the last has won.
ALWAYS_UP_TO, HIGHEST = 2, 4
# One degree for all orders, so that their rows are the same.
TRANSIENT_DEGREE = 5
# A higher order must lead by this many nats, and shrink the held-out squared error by this share.
LEAD, SHRINK = 8.0, 0.03
# With `min_effect=0`, it must still remove this share of the output from the error.
LEAST_GAIN = 1e-3


def highest_order(nb: int, inputs: int) -> int:
    """The highest `na` to try, within the limit on variables."""
    return min(HIGHEST, MAX_VARIABLES - len(Variables(0, nb, inputs)))


def choose_order(
    items: Sequence[Record | Pair], settings: Settings, hold: bool, progress: Progress
) -> tuple[int, dict[int, float | None]]:
    """The lowest `na` that no higher one clearly beats, and the held-out error of each that was tried."""
    errors: dict[int, float | None] = {}
    chosen, best_error, best_residual, best_evidence = 0, inf, inf, -inf
    for na in range(highest_order(settings.nb, first_record(items[0]).inputs.shape[1]) + 1):
        if na > max(ALWAYS_UP_TO, chosen + 1):
            break
        split = split_of(items, settings.equation(items, na, hold, TRANSIENT_DEGREE))  # type: ignore[arg-type]
        if split is None:
            raise DataError("There are too few samples to choose the order on held-out ones. Give na.")
        stage = initial_fit(split.training, settings, silent)
        errors[na] = split.error(split.run(stage.fit))
        error = inf if errors[na] is None else float(errors[na] or 0.0) ** 2
        evidence = output_evidence(stage)
        progress(Event(f"Tried na={na}", na, {"order/error": error**0.5} if error < inf else {}))
        metric, gain = OutputMetric(stage.weighting), max(settings.min_effect, LEAST_GAIN) ** 2
        residual = float(metric.residual(stage.fit).norm() / metric.output) ** 2
        runs_better = error < (1 - SHRINK) * best_error - gain or best_error == inf
        # An integrator's free run drifts by chance, so the residual within segments must fall too.
        fits_better = residual < best_residual - gain / 4 or best_error > WORTHLESS**2
        if runs_better and fits_better and evidence > best_evidence + LEAD:
            chosen, best_error, best_residual, best_evidence = na, error, residual, evidence
    return chosen, errors
