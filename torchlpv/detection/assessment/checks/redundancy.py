"""An output that the others already hold: a second sensor, a conserved sum, or a measured derivative."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Decision, Diagnostic
from torchlpv.equations import Equation

# An output is redundant if the others give it within its noise, taken as between these shares of it.
NOISE_SHARES = (0.01, 0.2)


def check(outcome: Outcome) -> Iterator[Finding]:
    equation = outcome.equations[0]
    variables = equation.variables
    for output in range(variables.outputs - 1, -1, -1) if variables.outputs > 1 else ():
        if sources := _sources(equation, output):
            name, others = variables.signals[output], [variables.names[j] for j in sources]
            if len(sources) > 1:
                cause = f"{name} is a fixed sum of {' and '.join(others)}, as where a total is conserved"
            elif variables.each[sources[0]].order:
                cause = f"{name} measures the derivative {others[0]}, as a velocity does beside its position"
            else:
                cause = f"{name} duplicates {others[0]}"
            message = (
                f"The outputs are redundant: {cause}. The data cannot tell which of them acts. Leave {name} "
                "out, or record a test in which they move apart."
            )
            yield Finding(Diagnostic("redundancy", True, message), partial(_about, {name, *others}))
            return


def _sources(equation: Equation, output: int) -> list[int]:
    """The fewest variables of the other outputs whose weighted sum is this output. None if there are none."""
    variables, signals = equation.variables, equation.signals.cpu().numpy()
    signals, place = signals - signals.mean(0), variables.levels[output]
    noise = equation.floors[output] ** 0.5 / float(equation.scale[place] * equation.signals[:, place].std())
    limit = np.clip(noise, *NOISE_SHARES) * np.linalg.norm(signals[:, place])

    def holds(columns: list[int]) -> bool:
        weights = np.linalg.lstsq(signals[:, columns], signals[:, place], rcond=None)[0]
        return bool(np.linalg.norm(signals[:, columns] @ weights - signals[:, place]) < 1.5 * limit)

    found = [j for j, each in enumerate(variables.each) if each.role == "output" and each.signal != output]
    if not holds(found):
        # A derivative is far noisier than the signal that it is taken of.
        alike = equation.signals.T.corrcoef()[place] ** 2 > 1 - NOISE_SHARES[1] ** 2
        return [j for j in found if variables.each[j].order and alike[j]][:1]
    for j in found[::-1]:
        if len(fewer := [i for i in found if i != j]) and holds(fewer):
            found = fewer
    # A position and its velocity together give the output that they drive, which is no redundancy.
    return found if len(found) == 1 or not any(variables.each[j].order for j in found) else []


def _about(names: set[str], decision: Decision) -> bool:
    return not names.isdisjoint(decision.variables)
