"""The moves that turn one chain into another, each with the starting values of what is new."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from torchlpv.fitting.curves import LearnedCurve
from torchlpv.proposals.chains.blocks import Block, Match, Poles, Section, Spectrum, spectrum_in_bands
from torchlpv.proposals.chains.chain import Branch, Chain, Part
from torchlpv.proposals.chains.element import Element, Guess, Place, Site, Starts, StateGuess
from torchlpv.proposals.chains.elements import ELEMENTS
from torchlpv.proposals.chains.elements.curves import Curve, SensorCurve
from torchlpv.proposals.chains.trials import Trial, started

MOST_LINEAR_STATES = 12
# A new section is this many times faster than the fastest, or slower than the slowest.
BEYOND = 4.0
# A new resonance starts with this damping ratio.
FIRST_DAMPING = 0.5
# Two lags may become a resonance if their frequencies are within this factor.
NEAR = 4.0
# A block is split in at most this many ways, and the zeros are shared out in this many rounds.
MOST_SPLITS, SHARING_ROUNDS = 14, 3

# A section with its poles. A new one has the number 0.
Stage = tuple[Section, Poles]


class Move(NamedTuple):
    """A new `chain`, which inherits from the `parent` whatever has none of the `starts`."""

    parent: Trial
    chain: Chain
    starts: Starts
    held: bool | None = None  # if it changes how the inputs are taken between samples

    def start(self) -> Trial:
        held = self.parent.model.held if self.held is None else self.held
        return started(self.chain, self.starts, self.parent.runs.data, held, self.parent)


def new_elements(trial: Trial, place: Place | None = None) -> Iterator[Move]:
    """Each element that offers itself at each site, or in one `place`, unless its like is there already."""
    for site, present, insert in _sites(trial):
        for kind in ELEMENTS if place in (None, site.place) else ():
            for element, starts in kind.offers(site):
                if not any(replace(element, number=0) == replace(x, number=0) for x in present):
                    yield Move(trial, insert(element), starts)


def without(trial: Trial, element: Element) -> Move:
    """The chain less one element. Blocks that it stood between become one."""
    chain = trial.chain.replaced(element)
    for branch in chain.branches:
        for front, back in pairwise(branch.parts):
            if isinstance(front, Block) and isinstance(back, Block):
                editor = _Editor(trial, front)
                target = editor.response(front) * editor.response(back)
                stages = editor.stages(front) + editor.stages(back)
                joined = editor.block(replace(back, number=front.number), stages, target, fresh=back.sections)
                return editor.move(chain.replaced(back).replaced(front, joined.block))
    return Move(trial, chain, {})


def splits(trial: Trial) -> Iterator[Move]:
    """A block as two, with a curve between them, for each way to share out its sections."""
    for block in trial.chain.blocks:
        whole = _Editor(trial, block).stages(block)
        stages = [each for stage in whole for each in _factors(stage)]
        stages = stages if 2 ** len(stages) - 2 <= MOST_SPLITS else whole
        subsets = [x for count in range(1, len(stages)) for x in combinations(range(len(stages)), count)]
        for chosen in subsets[:MOST_SPLITS]:
            editor, rest = _Editor(trial, block), [x for i, x in enumerate(stages) if i not in chosen]
            front, back = editor.pair(block, [stages[i] for i in chosen], rest, editor.response(block))
            site = _site(trial, "inner", "", editor.filtered(front))
            for curve, starts in Curve.offers(replace(site, number=next(editor.numbers))):
                editor.starts |= starts
                yield editor.move(trial.chain.replaced(block, front.block, curve, back.block))


def linear_growth(trial: Trial) -> Iterator[Move]:
    """One more section in any block, two lags as a resonance, and sections in another order."""
    fs, samples = trial.runs.data.stretches[0].fs, trial.runs.data.longest
    misfit = spectrum_in_bands(np.nan_to_num(trial.runs.residual[:, 0]), fs)
    peak = float(np.abs(misfit.s[misfit.amplitudes.argmax()]))
    for block in trial.chain.blocks:
        stages, variants = _Editor(trial, block).stages(block), list[list[Stage]]()
        frequencies = [poles.frequency for _, poles in stages] or [peak]
        fast, slow = min(BEYOND * max(frequencies), 2 * fs), max(min(frequencies) / BEYOND, fs / samples)
        middle = min(max(peak, max(frequencies)), 2 * fs)
        for poles in (Poles(fast), Poles(slow), Poles(middle, FIRST_DAMPING)):
            if trial.chain.order + poles.order <= MOST_LINEAR_STATES:
                variants.append([*stages, _new(poles)])
        lags = sorted(
            (x for x in stages if x[0].order == 1 and not x[0].forces), key=lambda x: x[1].frequency
        )
        for slower, faster in pairwise(lags):
            if faster[1].frequency < NEAR * slower[1].frequency:
                joined = _new(slower[1].joined(faster[1]))
                variants.append([joined if x == slower else x for x in stages if x != faster])
        for i, (first, second) in enumerate(pairwise(stages)):
            if first[0].forces or second[0].forces:
                variants.append([*stages[:i], second, first, *stages[i + 2 :]])
        yield from (_rebuilt(trial, block, variant) for variant in variants)
    yield from _transfers(trial)
    if trial.chain.order < MOST_LINEAR_STATES:
        yield from _outer_lags(trial, Poles(fs))


def timing(trial: Trial, finds_delays: bool, finds_hold: bool) -> Iterator[Move]:
    """A dead time for an input that has none, and the other way to take the inputs between samples."""
    chain, interval = trial.chain, 1 / trial.runs.data.stretches[0].fs
    for name in (chain.dead_time(branch.input) for branch in chain.branches if finds_delays):
        if name in chain.dropped:
            yield Move(trial, replace(chain, dropped=chain.dropped - {name}), {name: Guess(interval / 2)})
    if finds_hold:
        yield Move(trial, chain, {}, not trial.model.held)


def simplifications(trial: Trial) -> Iterator[Move]:
    """The chain less an element, a section or an input, or with a simpler form of one."""
    chain = trial.chain
    for element, _ in chain.elements:
        yield without(trial, element)
        yield from (Move(trial, chain.replaced(element, plain), {}) for plain in element.simpler())
    for block in chain.blocks:
        stages = _Editor(trial, block).stages(block)
        for stage in (x for x in stages if not x[0].forces):
            yield _rebuilt(trial, block, [x for x in stages if x != stage])
            for poles in stage[1].factors() if stage[0].order == 2 else ():
                lag = _new(Poles(poles.frequency))
                yield _rebuilt(trial, block, [lag if x == stage else x for x in stages])
    needed = {getattr(element, "input", None) for element, _ in chain.elements}
    for branch in chain.branches[1:]:
        if branch.input not in needed:
            yield Move(trial, replace(chain, branches=tuple(x for x in chain.branches if x != branch)), {})


def factorised(trial: Trial) -> Move | None:
    """The same chain with one overdamped block as plain lags, if it has such a block."""
    for block in trial.chain.blocks:
        stages = _Editor(trial, block).stages(block)
        if len(lags := [each for stage in stages for each in _factors(stage)]) > len(stages):
            return _rebuilt(trial, block, lags)
    return None


def _new(poles: Poles) -> Stage:
    return Section(0, poles.order), poles


def _factors(stage: Stage) -> list[Stage]:
    factors = stage[1].factors()
    return [stage] if stage[0].forces or len(factors) == 1 else [_new(poles) for poles in factors]


def _rebuilt(trial: Trial, block: Block, stages: Sequence[Stage]) -> Move:
    editor = _Editor(trial, block)
    match = editor.block(block, stages, editor.response(block))
    return editor.move(_tidied(trial.chain.replaced(block, match.block)))


def _outer_lags(trial: Trial, poles: Poles) -> Iterator[Move]:
    """A lag before an input's elements, or after the sensor's. Those then stand between two blocks."""
    chain, numbers = trial.chain, trial.chain.new_numbers()
    section, number = Section(next(numbers), 1), next(numbers)
    block = Block(number, (section,), f"k{number}")
    # Its zero cancels it at first.
    zero = {name: Guess(1 / poles.frequency) for name in section.rates}
    for branch in (x for x in chain.branches if not isinstance(x.parts[0], Block)):
        starts = section.starts(poles, trial.signal(trial.sheet.taken[branch.input])) | zero
        yield Move(trial, chain.with_branch(branch, replace(branch, parts=(block, *branch.parts))), starts)
    if len(chain.branches) == 1 and chain.sensor:
        (branch,), sensor, last = chain.branches, list(chain.sensor), chain.sensor[-1]
        signal = trial.signal(chain.output if last.has_gain else trial.sheet.taken[chain.gain])
        moved: dict[str, Guess | StateGuess | LearnedCurve] = {**section.starts(poles, signal), **zero}
        if isinstance(last, SensorCurve):
            sensor[-1] = Curve(last.number)
            moved[f"f{last.number}"] = replace(trial.model.present.curves[f"h{last.number}"], size=0.0)
        longer = replace(branch, parts=(*branch.parts, *sensor, block))
        yield Move(trial, replace(chain, branches=(longer,), sensor=()), moved)


def _transfers(trial: Trial) -> Iterator[Move]:
    """One section from either side of an inner element to the other."""
    for front, back in (pair for branch in trial.chain.branches for pair in pairwise(branch.blocks)):
        first, second = (_Editor(trial, front).stages(block) for block in (front, back))
        shares = [([x for x in first if x != moved], [*second, moved]) for moved in first]
        shares += [([*first, moved], [x for x in second if x != moved]) for moved in second]
        for before, after in shares:
            editor = _Editor(trial, front)
            target = editor.response(front) * editor.response(back)
            new_front, new_back = editor.pair(back, before, after, target)
            chain = trial.chain.replaced(front, new_front.block).replaced(back, new_back.block)
            yield editor.move(_tidied(chain))


def _tidied(chain: Chain) -> Chain:
    """Without the blocks that do nothing. What follows the last block of an only branch is at the sensor."""
    for branch in chain.branches:
        idle = [block for block in branch.blocks if not block.sections and block.fixed]
        for block in idle[: len(branch.blocks) - 1]:
            chain = chain.replaced(block)
    if len(chain.branches) > 1:
        return chain
    (branch,) = chain.branches
    end = 1 + branch.parts.index(branch.blocks[-1])
    trailing = tuple(part for part in branch.parts[end:] if isinstance(part, Element))
    return replace(
        chain, branches=(replace(branch, parts=branch.parts[:end]),), sensor=trailing + chain.sensor
    )


class _Editor:
    """Builds blocks in the place of a trial's `block`, and collects the starting values that they need."""

    def __init__(self, trial: Trial, block: Block) -> None:
        self.trial, self.numbers = trial, trial.chain.new_numbers()
        self.signal = trial.signal(trial.sheet.taken[block])
        self.spectrum = spectrum_in_bands(self.signal, trial.runs.data.stretches[0].fs)
        self.starts: dict[str, Guess | StateGuess | LearnedCurve] = {}

    def stages(self, block: Block) -> list[Stage]:
        return [(section, section.poles(self.trial.values)) for section in block.sections]

    def response(self, block: Block) -> np.ndarray:
        return block.response(self.trial.values, self.spectrum.s)

    def block(
        self, like: Block, stages: Sequence[Stage], target: np.ndarray, fresh: Sequence[Section] = ()
    ) -> Match:
        """A block of these stages with about the `target` response. The `fresh` sections start at rest."""
        sections = []
        for section, poles in stages:
            sections.append(section if section.number else replace(section, number=next(self.numbers)))
            if not section.number or section in fresh:
                self.starts |= sections[-1].starts(poles, self.signal)
        match = replace(like, sections=tuple(sections)).matched([x for _, x in stages], target, self.spectrum)
        self.starts |= match.starts
        return match

    def pair(
        self, like: Block, before: Sequence[Stage], after: Sequence[Stage], target: np.ndarray
    ) -> tuple[Match, Match]:
        """Two blocks whose product has about the `target` response, by alternating least squares."""
        s, amplitudes = self.spectrum
        blocks = Block(next(self.numbers), (), "k"), replace(like, number=next(self.numbers))
        unit = np.ones_like(s)
        front, back = (
            self.block(block, stages, unit) for block, stages in zip(blocks, (before, after), strict=True)
        )
        first, second = [x for _, x in before], [x for _, x in after]
        passed = front.block.columns(first, s)[0]
        for _ in range(SHARING_ROUNDS):
            back = back.block.matched(second, target / passed, Spectrum(s, amplitudes * np.abs(passed)))
            wanted = target / (back.response + 1e-150)
            front = front.block.matched(first, wanted, Spectrum(s, amplitudes * np.abs(back.response)))
            passed = front.response / front.factor + 1e-150
        back = back.block.matched(second, target / passed, Spectrum(s, amplitudes * np.abs(passed)))
        self.starts |= front.starts | back.starts
        return front, back

    def filtered(self, match: Match) -> np.ndarray:
        """A signal with about the mean and the range of the block's output. It only places the knots."""
        amplitudes = self.spectrum.amplitudes
        gain = np.linalg.norm(match.response * amplitudes) / np.linalg.norm(amplitudes) / abs(match.factor)
        mean = float(self.signal.mean())
        level = mean * match.starts[match.block.steady].value
        return level + gain * np.linspace(-2.5, 2.5, len(self.signal)) * self.signal.std()

    def move(self, chain: Chain) -> Move:
        return Move(self.trial, replace(chain, dropped=chain.dropped - set(self.starts)), self.starts)


def _site(trial: Trial, place: Place, name: str, signal: np.ndarray) -> Site:
    chain, runs = trial.chain, trial.runs
    return Site(
        place,
        next(chain.new_numbers()),
        name,
        signal,
        {branch.input: trial.signal(trial.sheet.taken[branch.input]) for branch in chain.branches},
        runs.measured[:, 0],
        tuple(window.stop - window.start for window in runs.windows),
        runs.data.stretches[0].fs,
        min(trial.error, 1.0),
    )


def _sites(trial: Trial) -> Iterator[tuple[Site, Sequence[Element], Callable[[Element], Chain]]]:
    """Each site, the elements that are in its place already, and the function that puts a new one there."""
    chain, taken = trial.chain, trial.sheet.taken

    def at(place: Place, name: str) -> Site:
        return _site(trial, place, name, trial.signal(name))

    def before(part: Part, element: Element) -> Chain:
        return chain.replaced(part, element, part)

    def on(section: Section, element: Element) -> Chain:
        block = next(block for block in chain.blocks if section in block.sections)
        forced = replace(section, forces=(*section.forces, element))
        sections = tuple(forced if x == section else x for x in block.sections)
        return chain.replaced(block, replace(block, sections=sections))

    def stored(branch: Branch, element: Element) -> Chain:
        return chain.with_branch(branch, replace(branch, stores=(element,)))

    for branch in chain.branches:
        for index, part in enumerate(branch.parts):
            place = branch.place(index)
            present = [
                x for i, x in enumerate(branch.parts) if isinstance(x, Element) and branch.place(i) == place
            ]
            driven = part.sections if isinstance(part, Block) else ()
            follower = trial.signal(driven[0].position) if driven else None
            yield replace(at(place, taken[part]), follower=follower), present, partial(before, part)
            for section in driven:
                site = at("section", section.position)
                velocity = trial.signal(f"d{section.position}") if section.order == 2 else None
                yield replace(site, velocity=velocity), section.forces, partial(on, section)
        if not branch.stores:
            yield at("output", taken[branch.input]), (), partial(stored, branch)
    if chain.gain not in taken:  # An element that stands for the gain stays the last.
        yield at("sensor", taken[chain.sensor[-1]]), chain.sensor, partial(before, chain.sensor[-1])
    elif chain.sections or len(chain.branches) > 1:
        yield (
            at("sensor", taken[chain.gain]),
            chain.sensor,
            lambda x: replace(chain, sensor=(*chain.sensor, x)),
        )
    if not chain.reading:
        yield at("reading", chain.output), (), lambda element: replace(chain, reading=(element,))
