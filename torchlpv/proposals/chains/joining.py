"""Carrying fitted chains over to other data, and joining those of several outputs into one model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from torchlpv.fitting.curves import LearnedCurve
from torchlpv.fitting.runs import run_windows
from torchlpv.fitting.stretches import RunData
from torchlpv.proposals.chains.blocks import Block
from torchlpv.proposals.chains.chain import Chain, Part
from torchlpv.proposals.chains.trials import Trial, written_task
from torchlpv.proposals.written.models import Motion, Values, written_model
from torchlpv.proposals.written.starts import with_motion

# A fit to new data takes this many steps, once as the chains come and once after their curves are renewed.
STEPS = 20
# The last fit stops within this share of a deviation of its optimum.
CLOSELY = 0.1


def carried_over(trials: Sequence[Trial], outputs: Sequence[str], data: RunData, held: bool) -> Trial:
    """The trials' chains as one model of the `outputs` of `data`, fitted to it, and numbered from 1."""
    counters = count(1), count(1), count(1)
    renumbered = [_renumbered(trial.chain, *counters) for trial in trials]
    chains = [_for_output(chain, output) for chain, output in zip(renumbered, outputs, strict=True)]
    sheet, task = written_task(chains, data, held)
    parameters, starts = dict[str, np.ndarray](), dict[str, np.ndarray]()
    sizes, curves, hidden = dict[str, float](), dict[str, LearnedCurve](), dict[str, Motion]()
    windows = data.windows(data.longest)
    for trial, alone, chain in zip(trials, renumbered, chains, strict=True):
        new, old = _new_names(trial, alone, chain), trial.model.present
        parameters |= {new[x]: np.clip(value, *task.limits(new[x])) for x, value in old.parameters.items()}
        sizes |= {new[name]: size for name, size in old.sizes.items()}
        curves |= {new[name]: curve for name, curve in old.curves.items()}
        hidden |= {new[name]: motion for name, motion in old.hidden.items()}
        if trial.runs.windows == windows:
            names = (new[name] for name in trial.model.equations.states)
            starts |= dict(zip(names, np.transpose(trial.runs.starts), strict=True))
    model = written_model(task, Values(parameters, sizes, curves, hidden), sheet.logarithmic)
    known = starts and len(starts) == model.equations.order
    states = list(np.column_stack([starts[name] for name in model.equations.states])) if known else None
    runs = run_windows(model, data, windows, states)
    if runs.finished:
        # The curves must reach over the new runs, which may go much further.
        points = np.concatenate([run.trajectory for run in runs.by_window])
        runs = runs.of(written_model(task, with_motion(model, points), sheet.logarithmic))
    return Trial(tuple(chains), sheet, runs).descended(STEPS).refined(STEPS).refined(STEPS, CLOSELY)


def _renumbered(
    chain: Chain, blocks: Iterator[int], sections: Iterator[int], elements: Iterator[int]
) -> Chain:
    """Each kind of part is counted by itself. The kinds' names differ in their letters, so none clash."""
    numbers: dict[int, int] = {}
    for parts, counter in (
        (chain.blocks, blocks),
        (chain.sections, sections),
        ([placed.element for placed in chain.elements], elements),
    ):
        numbers |= {part.number: next(counter) for part in parts}

    def renamed(name: str) -> str:
        stem = name.rstrip("0123456789")
        number = name[len(stem) :]
        return f"{stem}{numbers[int(number)]}" if number and int(number) in numbers else ""

    def change(part: Part) -> list[Part]:
        part = replace(part, number=numbers[part.number])
        if isinstance(part, Block):
            own = tuple(replace(section, number=numbers[section.number]) for section in part.sections)
            part = replace(part, sections=own, fixed=part.fixed and renamed(part.fixed))
        return [part]

    lags = {chain.dead_time(branch.input) for branch in chain.branches}
    dropped = {name if name in lags else renamed(name) for name in chain.dropped} - {""}
    return replace(chain.mapped(change), dropped=frozenset(dropped))


def _for_output(chain: Chain, output: str) -> Chain:
    new = replace(chain, output=output)
    lags = {chain.dead_time(branch.input): new.dead_time(branch.input) for branch in chain.branches}
    return replace(new, dropped=frozenset(lags.get(name, name) for name in chain.dropped))


def _new_names(trial: Trial, renumbered: Chain, chain: Chain) -> Mapping[str, str]:
    """The two chains write the same equations but for their names, which therefore come in the same order."""
    old = trial.model.task.written
    new = written_task([renumbered], trial.runs.data, False)[1].written
    names = {
        **dict(zip(old.parameters, new.parameters, strict=True)),
        **dict(zip(old.states, new.states, strict=True)),
        **{a.name: b.name for a, b in zip(old.functions, new.functions, strict=True)},
    }
    before = trial.chain
    lags = {before.dead_time(branch.input): chain.dead_time(branch.input) for branch in chain.branches}
    return names | lags | {before.gain: chain.gain, before.offset: chain.offset}
