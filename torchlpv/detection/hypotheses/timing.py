"""The dead times and the hold, by the evidence of a rough nonlinear fit.

To first order a dead time looks like an input's derivative, and a hold like half a sample of dead time.
So all three compete under one weighting.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch

from torchlpv.detection.components.expansion import Expansion
from torchlpv.detection.components.patterns import pattern_of
from torchlpv.detection.hypotheses.hypothesis import DELAY_COST, Hypothesis, Problem
from torchlpv.detection.hypotheses.rough import RoughFit, rough_fit
from torchlpv.detection.search.effect_size import IMITATION_FREEDOM, IMITATION_NOISE, OutputMetric
from torchlpv.detection.search.greedy import without
from torchlpv.detection.search.initial_fit import rate_bans, rough_part
from torchlpv.inference.gaussian import Posterior, whiten_all
from torchlpv.progress import Event, Progress

# The odds against a hold that the input's shape does not show. Beside a dead time, which can take up its
# half sample, they are even for a noisy input, and for a computed one they favour the hold by as much.
HOLD_COST = 3.0
# In samples: the finite difference, the prior deviation of one Gauss–Newton step, and a step that ends them.
DIFFERENCE, LONGEST_STEP, SETTLED = 0.1, 5.0, 0.04
MOST_STEPS = 8
# A first fit is made afresh if the dead time has moved by more samples than this since.
STALE = 0.5


@dataclass(frozen=True)
class DeadTime:
    """The evidence on one input's dead time. A minor one is not `kept`."""

    input: int
    seconds: float
    margin: float  # nats by which it beats having none
    effect: float  # the share of the output that a model without it misses
    kept: bool


def settle_timing(problem: Problem, start: Hypothesis, progress: Progress) -> tuple[RoughFit, list[DeadTime]]:
    """The rough fit under the likeliest dead times and hold for the order of `start`."""
    first = rough_fit(problem, start, progress)
    best, found = _with_fitted_delays(first) if problem.finds_delays else first, list[DeadTime]()
    if problem.finds_delays and any(best.hypothesis.delays) and _uses_rates(best):
        # The inputs' derivatives may only make up for a dead time that is off.
        plain = _with_fitted_delays(best.under(best.hypothesis, False), False)
        best = max(best, plain, key=_posterior)
    if problem.held is None and (start.held or any(best.hypothesis.delays) or not problem.finds_delays):
        other = _other_hold(best.hypothesis, problem)
        options = [other]
        if problem.finds_delays:
            # A small rest of a dead time must not put its price on either hold.
            options += [
                x.delayed([d * (d * problem.fs > STALE) for d in x.delays]) for x in (other, best.hypothesis)
            ]
        rivals = (best.under(x) for x in dict.fromkeys(options) if x != best.hypothesis)
        best = max([best, *rivals], key=_posterior)
    for i in range(problem.variables.inputs) if problem.finds_delays else ():
        if seconds := best.hypothesis.delays[i]:
            prompt = best.under(
                best.hypothesis.delayed([d * (j != i) for j, d in enumerate(best.hypothesis.delays)])
            )
            margin, effect = _posterior(best) - _posterior(prompt), _effect(best, prompt)
            kept = margin > 0 and effect >= problem.settings.min_effect
            found += [DeadTime(i, seconds, margin, effect, kept)] if margin > 0 else []
            best = best if kept else prompt
    if best.hypothesis == first.hypothesis:
        return first, found
    lags = [np.array(x.hypothesis.delays) * problem.fs + x.hypothesis.held / 2 for x in (best, first)]
    if np.abs(lags[0] - lags[1]).max() < STALE:
        return best.advanced(), found
    progress(Event("Fitting again under another dead time or hold"))
    return rough_fit(problem, best.hypothesis, progress), found


def _uses_rates(fit: RoughFit) -> bool:
    return any(
        not x.fit.pattern.kept.isdisjoint(fit.hypothesis.variables.input_rates) for x in fit.regressions
    )


def _other_hold(hypothesis: Hypothesis, problem: Problem) -> Hypothesis:
    """The opposite hold. Dead times that are not given take up its half sample."""
    shift = (0.5 if hypothesis.held else -0.5) / problem.fs * problem.finds_delays
    return replace(
        hypothesis.delayed([delay + shift for delay in hypothesis.delays]), held=not hypothesis.held
    )


def _posterior(fit: RoughFit) -> float:
    delays, equation = np.count_nonzero(fit.hypothesis.delays), fit.equations[0]
    measured = any(equation.floors[equation.variables.outputs :])
    hold = HOLD_COST if not delays else 0.0 if measured else -HOLD_COST
    return fit.score - DELAY_COST * delays - hold * fit.hypothesis.held


def _effect(late: RoughFit, prompt: RoughFit) -> float:
    """The largest share of an output that the components of `late` miss of it, without its dead time."""
    shares = []
    for with_it, without_it in zip(late.regressions, prompt.regressions, strict=True):
        metric, weighting = OutputMetric(with_it.weighting), without_it.weighting
        target = metric.columns(with_it.fit.components) @ with_it.fit.weights
        design = metric.whitened(with_it.fit.prior_rows(weighting.equation, weighting.signals))
        ridge = (IMITATION_NOISE * metric.output / IMITATION_FREEDOM) ** 2 / len(target)
        shares.append(
            float((target - design @ Posterior.from_rows(design, target, ridge).weights).norm())
            / metric.output
        )
    return max(shares)


def _with_fitted_delays(fit: RoughFit, with_rates: bool = True) -> RoughFit:
    """Gauss–Newton steps on the dead times. From none, a step must promise a good part of their price."""
    for _ in range(MOST_STEPS):
        step, gain, rates = _delay_step(fit)
        if np.abs(step).max() < SETTLED or (not any(fit.hypothesis.delays) and gain < 0):
            break
        moved = fit.hypothesis.delayed(fit.hypothesis.delays + step / fit.problem.fs)
        fit = fit.under(moved, rates and with_rates)
        if np.abs(step).max() > STALE:
            fit = fit.advanced()
    return fit


def _delay_step(fit: RoughFit) -> tuple[np.ndarray, float, bool]:
    """The step in samples, the nats that it gains, and whether the inputs' derivatives should stay."""
    delays, fs = np.array(fit.hypothesis.delays), fit.problem.fs
    later = [
        fit.equations_under(fit.hypothesis.delayed(delays + x / fs)) for x in DIFFERENCE * np.eye(len(delays))
    ]
    # For keeping the derivatives and for dropping them: each equation's columns, and the price of its
    # pattern.
    designs: dict[bool, list[torch.Tensor]] = {True: [], False: []}
    prices, slopes, targets = {True: 0.0, False: 0.0}, [], []
    for output, regression in enumerate(fit.regressions):
        weighting, equation = regression.weighting, regression.weighting.equation
        moved = (rough_part(each[output]) for each in later)
        rows = torch.column_stack([regression.fit.rows(x, x.signals - weighting.estimate) for x in moved])
        rows -= regression.fit.rows(equation, weighting.signals)[:, None]
        slopes.append(whiten_all(weighting.factors, rows) / DIFFERENCE)
        targets.append(whiten_all(weighting.factors, weighting.target))
        for rates in designs:
            choice = without(regression.fit.choice, frozenset() if rates else rate_bans(equation))
            prior = Expansion.zero(choice, equation.target).prior_rows(equation, weighting.signals)
            designs[rates].append(whiten_all(weighting.factors, prior))
            prices[rates] += pattern_of(c.term for c in choice).cost + sum(c.cost for c in choice)
    target, slope = torch.cat(targets), torch.cat(slopes)

    def solved(rates: bool, free: np.ndarray) -> tuple[np.ndarray, float]:
        design = torch.column_stack(
            [slope * slope.new_tensor(LONGEST_STEP * free), torch.block_diag(*designs[rates])]
        )
        posterior = Posterior.from_gram(design.T @ design, target @ design, torch.ones_like(design[0]))
        cost = (target - design @ posterior.weights).square().sum() / 2 + posterior.occam + prices[rates]
        step = LONGEST_STEP * posterior.weights[: len(delays)].cpu().numpy()
        # A dead time that is zero, and would turn negative, is held there.
        stuck = free & (delays == 0) & (step < 0)
        return solved(rates, free & ~stuck) if stuck.any() else (np.maximum(step, -delays * fs), -float(cost))

    everything = np.ones(len(delays), bool)
    options = {rates: solved(rates, everything) for rates in designs}
    rates = options[True][1] > options[False][1]
    return options[rates][0], options[rates][1] - solved(True, ~everything)[1], rates
