"""Too few frequencies in an input leave its derivatives, and the output's, nearly dependent."""

from collections.abc import Iterator

import numpy as np

from torchlpv.detection.assessment.findings import Finding, Outcome, everything
from torchlpv.detection.result import Diagnostic

# The input must hold this share of its power in no fewer bins than there are variables.
EXCITED_SHARE = 0.99
# A Hann window spreads one tone over about this many bins.
TONE_BINS = 3


def check(outcome: Outcome) -> Iterator[Finding]:
    equation, found = outcome.equations[0], []
    variables = equation.variables
    for j in variables.levels[variables.outputs :]:
        values = equation.signals[:, j].cpu().numpy()
        power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
        strongest = np.sort(power)[::-1].cumsum()
        tones = max(
            round((int(np.searchsorted(strongest, EXCITED_SHARE * strongest[-1])) + 1) / TONE_BINS), 1
        )
        what = ("The input " if equation.directions is None else "The perturbation of ") + variables.names[j]
        if np.ptp(values) == 0:
            message = f"{what} never varies, so its effect is unknown. Record a test in which it moves."
            found.append(Finding(Diagnostic("excitation", True, message, 0.0)))
        elif 2 * tones < variables.na + variables.nb + 3 and not outcome.recordings.staircase:
            message = (
                f"{what} holds about {tones} frequenc{'y' if tones < 2 else 'ies'}, which is poor "
                "excitation. Record a test with a multisine, a chirp or noise."
            )
            # With a few tones, many equations give the same output, and the simplest wins by a wide margin.
            found.append(Finding(Diagnostic("excitation", True, message, float(tones)), everything))
    if variables.inputs:
        yield from found or [Finding(Diagnostic("excitation", False, "The input holds enough frequencies."))]
