"""Where the search for the dead times and the hold starts: from the pilot fits."""

from collections.abc import Sequence
from dataclasses import replace

from torchlpv.detection.hypotheses.hypothesis import DELAY_COST, Hypothesis, Problem
from torchlpv.fitting.linear import LinearFit, OrderFits, clearest_outputs
from torchlpv.fitting.runs import LOST
from torchlpv.variables import MAX_VARIABLES, Variables

# A linear fit with a dead time and no zeros gives the first guess, if it is within this factor of the best.
PLAUSIBLE = 1.1
# A linear fit's dead time of more samples than this may be, or include, the half sample of a hold.
HOLD_HINT = 0.25


def first_guess(problem: Problem, highest: Sequence[int]) -> Hypothesis:
    """These orders, with the dead times and the zeros that the pilot fits suggest."""
    given, guesses, nb = problem.variables, [], problem.variables.nb
    for output in range(len(highest)):
        guesses.append(_likeliest(fits := problem.pilot(output, highest), problem))
        nb = max(nb, fits.best.function.degree * problem.settings.nb_may_rise)
    room = (MAX_VARIABLES - sum(highest) - len(highest)) // max(given.inputs, 1) - 1
    variables = Variables(
        highest[0], min(nb, max(room, given.nb)), given.inputs, given.delays, tuple(highest)
    )
    if problem.finds_delays:
        # Each input's dead time is from the output that it drives most clearly.
        clearest = clearest_outputs(guesses)
        variables = replace(
            variables, delays=tuple(guesses[j].delays[i] / problem.fs for i, j in enumerate(clearest))
        )
    if (
        problem.held is None
        and problem.finds_delays
        and max(variables.delays, default=0.0) > HOLD_HINT / problem.fs
    ):
        return Hypothesis(variables, True).delayed([delay - 0.5 / problem.fs for delay in variables.delays])
    return Hypothesis(variables, bool(problem.held))


def _likeliest(fits: OrderFits, problem: Problem) -> LinearFit:
    """Zeros can imitate a dead time, so a fit without them comes first.

    But a dead time starts the input as held, and bans its derivatives. A poor fit is no ground for that.
    """
    plausible = [
        x for x in (fits.delayed, fits.prompt) if x.function.error < PLAUSIBLE * fits.best.function.error
    ]
    best = fits.best.function
    doubtful = len(plausible) == 2 or (best.error > LOST and best.lead(fits.prompt.function) < DELAY_COST)
    if doubtful and problem.held is None and not fits.delayed.function.white:
        return fits.prompt
    return fits.delayed if fits.delayed in plausible else fits.best
