"""Which orders are worth a full search, from linear fits and rough nonlinear ones."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from torchlpv.detection.hypotheses.hypothesis import Hypothesis, Problem
from torchlpv.detection.hypotheses.rough import RoughFit
from torchlpv.detection.hypotheses.timing import DeadTime, settle_timing
from torchlpv.fitting.linear import HIGHEST_ORDER, LinearFits, linear_fits
from torchlpv.progress import Event, Progress
from torchlpv.variables import MAX_VARIABLES, Variables

# Orders up to this are tried unless a lower one leaves nothing. Higher ones need the linear fits' support.
USUAL_ORDER = 3
# An order is not tried if its linear fit is this many times further off than the next order's.
HOPELESS = 3.0
# A rough fit within this factor of the best may still win once it is finished, and at most this many are.
CONTENDER, MOST_CONTENDERS = 2.0, 3
# A higher order must remove this share of the output from the error, and a part of `min_effect`.
LEAST_GAIN, MIN_EFFECT_SHARE = 1e-3, 0.3
# A linear fit with a dead time and no zeros gives the first guess, if it is within this factor of the best.
PLAUSIBLE = 1.1

Settled = tuple[RoughFit, list[DeadTime]]


def least_gain(problem: Problem) -> float:
    """The share of the output by which a higher order must be better."""
    return max(LEAST_GAIN, MIN_EFFECT_SHARE * problem.settings.min_effect)


def linear_hypotheses(problem: Problem) -> list[LinearFits]:
    """Each output's linear fits. For a pair, they are of the small signals."""
    settings, variables = problem.settings, problem.variables
    delays = None if problem.finds_delays else [d * problem.fs for d in Hypothesis(variables, False).delays]
    found = []
    for output, na in enumerate(variables.highest):
        limited = range(1, HIGHEST_ORDER + 1) if settings.automatic else [na + 1]
        degrees = {} if settings.nb_may_rise else {order: min(order, variables.nb) for order in limited}
        small = problem.recordings.runs.small()
        found.append(linear_fits(small, output, bool(problem.held), delays, degrees, na + 1))
    return found


def contenders(problem: Problem, linear: Sequence[LinearFits], progress: Progress) -> Iterator[Settled]:
    """The hypotheses to finish, from the lowest order up. The caller stops asking once one leaves nothing."""
    if not problem.settings.automatic:
        yield settle_timing(problem, first_guess(problem, linear, problem.variables.highest), progress)
        return
    waiting: list[Settled] = []
    (fits,), least, best = linear, least_gain(problem), np.inf
    highest = min(max(USUAL_ORDER, fits.chosen.order), MAX_VARIABLES - len(problem.variables) + 1)
    for order in range(1, highest + 1):
        errors = [fits.best[n].function.error for n in (order, order + 1) if n in fits.best]
        if order < highest and len(errors) == 2 and errors[0] > HOPELESS * errors[1]:
            continue
        progress(Event(f"Trying order {order}", order - 1))
        waiting.append(settle_timing(problem, first_guess(problem, linear, [order - 1]), progress))
        misfit = float(waiting[-1][0].misfits[0])
        idle, best = misfit > best / 1.1, min(best, misfit)
        waiting = [x for x in waiting if x[0].misfits[0] <= CONTENDER * best + least]
        if misfit < least:
            yield from waiting[-MOST_CONTENDERS:]
            waiting = []
        elif idle and order >= min(USUAL_ORDER, highest):
            break
    yield from sorted(sorted(waiting, key=lambda x: x[0].misfits[0])[:MOST_CONTENDERS], key=waiting.index)


def first_guess(problem: Problem, linear: Sequence[LinearFits], highest: Sequence[int]) -> Hypothesis:
    """These orders, with the dead times and the zeros that the linear fits suggest."""
    given, delays, nb = problem.variables, [], problem.variables.nb
    for fits, na in zip(linear, highest, strict=True):
        order = min(na + 1, max(fits.best))
        best, plain = fits.best[order], fits.delayed[order]
        delays.append((plain if plain.function.error < PLAUSIBLE * best.function.error else best).delays)
        nb = max(nb, best.function.degree * problem.settings.nb_may_rise)
    room = (MAX_VARIABLES - sum(highest) - len(highest)) // max(given.inputs, 1) - 1
    variables = Variables(
        highest[0], min(nb, max(room, given.nb)), given.inputs, given.delays, tuple(highest)
    )
    if problem.finds_delays:
        variables = replace(variables, delays=tuple(np.min(delays, axis=0) / problem.fs))
    return Hypothesis(variables, bool(problem.held))
