"""Models whose free run drifts, as an integrator's does under any disturbance.

Such a run holds few independent samples, so it favours whatever can follow the recorded motion: a bent curve,
or a spring that is not there. Held-out runs of a repeated motion do the same.
"""

from collections.abc import Callable
from dataclasses import replace

from torchlpv.detection.candidates.candidate import FittedEquation, Proposal
from torchlpv.detection.search.final_fit import without_curves
from torchlpv.model.function import integrates

# A curve has some twenty weights, and each needs a few independent samples.
FEW = 100
# Following the motion lowers the held-out error by up to this factor, and does not carry over to another.
FLATTERED = 3.0
# Runs this many times shorter have no time to drift.
SHORTER = 16


def drifts(candidate: FittedEquation) -> bool:
    """Whether it integrates, and its residual wanders."""
    assert candidate.proposal is not None
    if candidate.proposal.rough.problem.recordings.paired or not integrates(candidate.parameters):
        return False
    runs = candidate.runs
    return runs.finished and not candidate.adequate and bool(runs.independent_samples.sum() < FEW)


def with_few_weights(
    curved: FittedEquation, model_of: Callable[[Proposal], FittedEquation]
) -> FittedEquation:
    """If it drifts, the same structure from monomials and friction's step, unless curves are far better."""
    proposal = curved.proposal
    assert proposal is not None
    if not drifts(curved) or any(chosen.binding for chosen in proposal.chosen):
        return curved
    pairs = zip(proposal.chosen, proposal.rough.regressions, strict=True)
    chosen = [replace(x, final=without_curves(x.final, regression.dictionary)) for x, regression in pairs]
    if all(new.final is old.final for new, old in zip(chosen, proposal.chosen, strict=True)):
        return curved
    plain = model_of(replace(proposal, chosen=chosen))
    return plain if _keeps_up(plain, curved) else curved


def wins_on_short_runs(searched: FittedEquation, linear: FittedEquation) -> bool:
    """Whether a model without curves, which drifts, is the closer one before the drift builds up."""
    assert searched.proposal is not None
    curved = any(chosen.final.has_curves for chosen in searched.proposal.chosen)
    if curved or not drifts(searched) or not _keeps_up(searched, linear):
        return False
    horizon = max(searched.shared_horizon(linear) // SHORTER, searched.data.state_samples)
    return searched.held_out(horizon).beats(linear.held_out(horizon))


def _keeps_up(plain: FittedEquation, flattered: FittedEquation) -> bool:
    horizon = plain.shared_horizon(flattered)
    return plain.held_out(horizon).error < FLATTERED * flattered.held_out(horizon).error
