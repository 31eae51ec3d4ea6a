"""From the linear fits to one fitted model of all the outputs, with the evidence for each of its elements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from torchlpv.fitting.linear import LinearFits
from torchlpv.fitting.output_error import Fit
from torchlpv.fitting.stretches import RunData
from torchlpv.progress import Event, Progress
from torchlpv.proposals.chains import moves
from torchlpv.proposals.chains.chain import Chain
from torchlpv.proposals.chains.excerpts import excerpt
from torchlpv.proposals.chains.joining import carried_over
from torchlpv.proposals.chains.search import Search, effect, finished
from torchlpv.proposals.chains.seeds import seeds
from torchlpv.proposals.chains.trials import Trial
from torchlpv.variables import signal_names

# Chains are compared on the first number of samples. The winner is then tried on the second, and grows on
# there if it misses this many times more.
FEW_SAMPLES, MORE_SAMPLES, WORSE = 4000, 12_000, 1.3


class Support(NamedTuple):
    """The `margin` in nats by which a chain leads the `rival`, which is the best that lacks one element."""

    margin: float
    effect: float  # the share of the output that the element explains
    rival: Chain


@dataclass(frozen=True, eq=False)
class Grown:
    """One `trial` of all the outputs' chains. `supports` has a list for each, in its elements' order."""

    trial: Trial
    supports: Sequence[Sequence[Support]]
    minor: Sequence[Mapping[str, float]]  # for each output: by kind, the effects of the elements left out

    @property
    def fit(self) -> Fit:
        assert self.trial.fit is not None
        return self.trial.fit


def grow_chains(
    linear: Sequence[LinearFits],
    data: RunData,
    held: bool | None,
    delays: Sequence[float] | None,
    min_effect: float,
    progress: Progress,
) -> Grown | None:
    """Grow a chain for each output from its `linear` fits. None if not even those can be run as chains.

    `held` says whether the inputs are constant between samples, and `delays` are their dead times in seconds.
    Either is None if the evidence is to decide.
    """
    outputs, trials, supports, minor = signal_names("y", len(linear)), [], [], []
    for output, (name, fits) in enumerate(zip(outputs, linear, strict=True)):
        few, more = (excerpt(data, output, samples) for samples in (FEW_SAMPLES, MORE_SAMPLES))
        search = Search(
            delays is None, held is None and _is_as_recorded(few, data), min_effect, progress, name
        )
        if not (starts := seeds(fits, few, bool(held) and _is_as_recorded(few, data), delays)):
            return None
        trial = searched = search.grown(starts)
        held = trial.model.held if search.finds_hold else held
        if _count(more) > _count(few) or more.stretches[0].fs > few.stretches[0].fs:
            wider = carried_over([trial], ["y"], more, bool(held) and _is_as_recorded(more, data))
            if wider.usable and _rms(wider) > WORSE * _rms(trial):
                search = replace(search, finished=[], finds_hold=False)
                wider = searched = search.grown([wider])
            trial = wider if wider.usable else trial
        supports.append(_supports(searched, search.finished))
        trials.append(search.tidied(trial))
        kinds = {placed.kind for placed in trial.chain.elements}
        minor.append({kind: size for kind, size in search.minor.items() if kind not in kinds})
    progress(Event("Fitting the chain to all the data"))
    whole = carried_over(trials, outputs, data, bool(held))
    return Grown(whole, supports, minor) if whole.usable else None


def _supports(best: Trial, seen: Sequence[Trial]) -> list[Support]:
    found = []
    for placed in best.chain.elements:
        bare = finished(moves.without(best, placed.element))
        others = [x for x in seen if all(each.kind != placed.kind for each in x.chain.elements)]
        rival = min([bare, *others], key=best.lead)
        found.append(Support(min(best.lead(rival), 1e9), effect(best, bare), rival.chain))
    return found


def _is_as_recorded(part: RunData, data: RunData) -> bool:
    """Whether its samples are the recorded ones, and not averages, which no hold describes."""
    return part.stretches[0].fs == data.stretches[0].fs


def _count(data: RunData) -> int:
    return sum(map(len, data.stretches))


def _rms(trial: Trial) -> float:
    return trial.error * float(trial.runs.data.deviations[0])
