"""Whether the residual is white, and whether the noise model accounts for what is there."""

from collections.abc import Iterator

import numpy as np
from scipy.special import kolmogorov

from torchlpv.detection.assessment.certainty import WORTHLESS
from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Diagnostic
from torchlpv.detection.search.final_fit import FinalFit
from torchlpv.wording import percent

# The residual is called coloured below this probability, and its size off beyond this factor in variance.
COLOURED, MISJUDGED = 1e-3, 3.0
# Segments whose weighted residuals differ by this factor in variance do not share one model and one noise.
# That matters only in a residual above this share of the output.
UNEVEN, NOTICEABLE = 25.0, 0.01


def check(outcome: Outcome) -> Iterator[Finding]:
    answer, signals = outcome.comparison.answer, outcome.model.variables.signals
    if answer.proposal is None:
        size, kind = answer.runs.error, "white" if answer.adequate else "coloured"
        message = f"The output's residual is {percent(size)} of the output, and {kind}."
        yield Finding(Diagnostic("residual", size > WORTHLESS, message, size))
        return
    for signal, chosen, (rows, size) in zip(signals, answer.proposal.chosen, outcome.residuals, strict=False):
        subject = "The output's residual" if signal == "y" else f"The residual of {signal}"
        yield Finding(_of_rows(subject, chosen.final, rows, size))


def _of_rows(subject: str, final: FinalFit, rows: np.ndarray, size: float) -> Diagnostic:
    """Bartlett's test on the rows of output error."""
    equation, weighted = final.weighting.equation, final.weighting.residual(final.fit)
    # Whitening is triangular, so each row still stands for its own frequency.
    bins = [np.r_[0 : s.bins + 1, 1 : s.bins + 1][-s.size :] / s.samples for s in equation.segments]
    power = rows[np.argsort(np.concatenate(bins), kind="stable")] ** 2
    gap = np.abs(np.cumsum(power) / max(power.sum(), 1e-300) - np.linspace(0, 1, len(power))).max()
    root = np.sqrt(len(power) // 2)
    white = kolmogorov((root + 0.12 + 0.11 / root) * gap) > COLOURED  # Stephens's form for a finite sample
    kind = "white" if white else "coloured"
    found = f"{subject} is {percent(size)} of the output in the fitted band, and {kind}"
    ratio = float(weighted.square().mean())
    if final.weighting.noise.given and not 1 / MISJUDGED < ratio < MISJUDGED:
        cause = (
            "The noise is understated, or the model misses something"
            if ratio > 1
            else "The noise is overstated"
        )
        message = (
            f"{found}. Its variance is {ratio:.2g} times what the given noise predicts. {cause}, so the "
            "margins are off. Record the sensor at rest to measure its noise, or leave the noise out to "
            "have it learned."
        )
        return Diagnostic("residual", True, message, size)
    variances = [float(part.square().mean()) for part in equation.split_rows(weighted)]
    if max(variances) > UNEVEN * float(np.median(variances)) and size > NOTICEABLE:
        message = (
            f"{found}. It is far larger in one stretch than elsewhere: look for a disturbance or a change in "
            "the system, and record the test again without it."
        )
        return Diagnostic("residual", True, message, size)
    ending = "." if white else ": noise or misfit, which the weights allow for."
    return Diagnostic("residual", size > WORTHLESS, found + ending, size)
