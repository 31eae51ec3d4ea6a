"""Cross-validation by free runs, and when one model's held-out runs beat another's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from torchlpv.equations.equation import evenly_spaced
from torchlpv.fitting.normal_equations import ENOUGH
from torchlpv.fitting.output_error import FEW_STEPS, Fit, descend
from torchlpv.fitting.parametric import ParametricModel
from torchlpv.fitting.runs import Runs, fixed_states
from torchlpv.fitting.stretches import FOLDS, TOLERANCE, RunData, Window
from torchlpv.model.simulation.initial_state import fitted_state

# A fold is judged on at most this many runs, none longer than this.
RUNS_A_FOLD, LONGEST_RUN = 6, 8000
# The errors of two models are compared in this many blocks, whose scatter says what is chance.
BLOCKS = 16
# Chance alone lowers the summed squared error by a few times the noise's variance.
CHANCE = 10.0
# A step that delivers less than this share of what it promised has left the range of its linearisation.
DELIVERED = 0.7
# A step that promises fewer nats than this stays within the bands, and so within that range.
SHORT_STEP = 6.0
# A diverged run counts as this many standard deviations off, so that the other runs still compare.
DIVERGED = 10.0


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Runs on samples that the weights were not fitted to. A run that diverged is infinite."""

    time: np.ndarray  # (M,), s
    measured: np.ndarray  # (M, outputs); NaN where it is missing, and where it gave a run its state
    simulated: np.ndarray  # (M, outputs)
    folds: np.ndarray  # (M,)
    deviations: np.ndarray  # (outputs,): what errors are a share of

    @property
    def diverged(self) -> bool:
        return bool(np.isinf(self.simulated).any())

    @cached_property
    def squares(self) -> np.ndarray:
        """(M, outputs): the squared errors, as shares."""
        return np.minimum(np.abs(self.measured - self.simulated) / self.deviations, DIVERGED) ** 2

    @cached_property
    def error(self) -> float:
        """The RMS error as a share of the output's standard deviation."""
        return float(np.sqrt(np.nanmean(self.squares)))

    @cached_property
    def errors(self) -> np.ndarray:
        """(outputs,): the same for each output."""
        return np.sqrt(np.nanmean(self.squares, axis=0))

    def without(self, fold: int) -> "HeldOut":
        return replace(self, measured=np.where(self.folds[:, None] == fold, np.nan, self.measured))

    def beats(self, other: "HeldOut", by: float = 0.0) -> bool:
        """Whether these runs are closer by more than chance, and by more than the share `by` of the output.

        Chance is one standard error of the difference between the blocks' errors.
        """
        own, theirs = (x.squares[np.isfinite(x.squares)] for x in (self, other))
        if theirs.mean() - own.mean() <= max(by**2, CHANCE * own.mean() / len(own)):
            return False
        blocks = zip(*(np.array_split(x, min(BLOCKS, len(own))) for x in (theirs, own)), strict=True)
        leads = np.array([np.sqrt(far.mean()) - np.sqrt(near.mean()) for far, near in blocks])
        return bool(leads.mean() > leads.std(ddof=1) / np.sqrt(len(leads)))


def fold_models(fit: Fit) -> list[ParametricModel]:
    """The model without each fold. One Gauss–Newton step from the fit to all of them is usually enough."""
    runs, found = fit.runs, []
    if not fit.usable:
        return [runs.model] * FOLDS
    for fold in range(FOLDS):
        step, promised = fit.last.step(without=fold)
        if promised < SHORT_STEP:
            found.append(runs.model.moved(step[0]))
            continue
        start = replace(runs, data=runs.data.without(fold))
        trial = start.moved(*step)
        gained = start.cost(fit.last.weights) - trial.cost(fit.last.weights)
        if not gained > DELIVERED * promised - ENOUGH and np.isfinite(start.measured).any(0).all():
            trial = descend(start, FEW_STEPS).runs
        found.append(trial.model)
    return found


def held_out_runs(
    models: Sequence[ParametricModel], data: RunData, horizon: int, like: Runs | None = None
) -> HeldOut:
    """Each fold's model, run on that fold for up to `horizon` samples at a time.

    A run takes its state from the samples just before it, or from its own first ones at a stretch's start.
    The runs of a pair's records are combined into its small output. Runs `like` these, of the same
    variables, give the tolerance and a first guess of each state.
    """
    lead, parts = min(data.state_samples, max(horizon // 3, 4)), []
    experiments: dict[int, list[int]] = {}
    for i, stretch in enumerate(data.stretches):
        if stretch.sign:
            experiments.setdefault(stretch.experiment, []).append(i)
    for fold, model in enumerate(models):
        for first, start, stop in _windows(data, [x[0] for x in experiments.values()], fold, horizon, lead):
            measured, simulated = np.zeros((2, stop - start, len(data.deviations)))
            for i in experiments[data.stretches[first].experiment]:
                stretch, guess = data.stretches[i], like.state_at(i, start - lead) if like else None
                plant = stretch.plant(model, like.tolerance if like else TOLERANCE)
                fixed = fixed_states(model, data, Window(i, start - lead, stop))
                state = fitted_state(plant, stretch.y[start - lead : start], start - lead, guess, fixed)
                path = plant.run(state, stop - start + lead, start - lead)
                measured += stretch.sign * stretch.y[start:stop]
                simulated += stretch.sign * path.y[lead:] if path.finished else np.inf
            time = data.stretches[first].start_time + np.arange(start, stop) / data.stretches[first].fs
            parts.append((time, measured, simulated, np.full(len(time), fold)))
    times, outputs, runs, folds = (np.concatenate(part) for part in zip(*parts, strict=True))
    return HeldOut(times, outputs, runs, folds, data.small().deviations)


def _windows(data: RunData, stretches: Sequence[int], fold: int, horizon: int, lead: int) -> list[Window]:
    found = []
    for i in stretches:
        start, stop = np.searchsorted(data.folds[i], [fold, fold + 1]).tolist()
        length = horizon if horizon >= data.longest else max(horizon - lead, lead)
        firsts = range(max(start, lead), stop, min(length, LONGEST_RUN))
        found += [Window(i, first, min(first + firsts.step, stop)) for first in firsts]
    found = [
        w for w in found if np.isfinite(data.stretches[w.stretch].y[w.start - lead : w.start]).any(0).all()
    ]
    return [found[i] for i in evenly_spaced(len(found), RUNS_A_FOLD)]
