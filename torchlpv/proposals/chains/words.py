"""A fitted chain as an engineer would describe it: a row of stages, in words and in the user's units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from torchlpv.data import Label
from torchlpv.model.estimates import Estimate
from torchlpv.model.labels import variable_label
from torchlpv.proposals.chains.blocks import Block
from torchlpv.proposals.chains.chain import Chain, Part
from torchlpv.proposals.chains.element import Element as ChainElement
from torchlpv.proposals.chains.element import Place
from torchlpv.proposals.chains.sheet import Sheet
from torchlpv.wording import to_precision

PLACES = {
    "input": "at the input",
    "inner": "between two blocks",
    "sensor": "at the sensor",
    "reading": "at the sensor",
}


@dataclass(frozen=True)
class Element:
    """A nonlinear element in the chain of an `output`.

    Its `kind` is "input curve", "inner curve", "feedback curve", "sensor curve", "hysteresis", "backlash",
    "rate limit", "storage" or "product". The `description` gives its place and its values.
    """

    kind: str
    description: str
    output: str = "y"
    loop: tuple[str, str] | None = None  # the two signals that trace its loop, if it has a memory


@dataclass(frozen=True)
class Stage:
    """One box of a block diagram, with the stages that feed back around it."""

    title: str
    description: str
    nonlinear: bool = False
    feedback: tuple["Stage", ...] = ()


@dataclass(frozen=True)
class Diagram:
    """The chain of one `output`: the sum of the `branches` passes the `tail`.

    What is `stored` joins it before the last `readings` stages of the tail. Each row starts from an input.
    """

    output: str
    branches: tuple[tuple[str, tuple[Stage, ...]], ...]
    tail: tuple[Stage, ...]
    stored: tuple[tuple[str, Stage], ...]
    readings: int
    elements: tuple[Element, ...]


@dataclass(frozen=True)
class _Teller:
    estimates: Mapping[str, Estimate]
    unit: str

    def has(self, name: str) -> bool:
        return name in self.estimates

    def __call__(self, name: str, unit: str = "", factor: float = 1.0) -> str:
        estimate = self.estimates[name]
        value, half = to_precision(factor * estimate.value, factor * (estimate.band()[1] - estimate.value))
        return f"{value} ± {half} {unit}".rstrip()


def diagram_of(
    chain: Chain, sheet: Sheet, estimates: Mapping[str, Estimate], labels: Mapping[str, Label]
) -> Diagram:
    """Signals inside a chain have its input's unit, as long as its blocks have a steady gain of 1."""
    elements: dict[ChainElement, Element] = {}

    def stage(element: ChainElement, place: Place, say: _Teller, signal: str) -> Stage:
        words = element.describe(say)
        where = f"on {signal}" if place == "section" else PLACES.get(place, "")
        if place == "input" and len(chain.branches) > 1:
            where += f" {branch.input}"
        described = f"{where}: {words}" if where else words
        elements[element] = Element(element.kind(place), described, chain.output, element.loop(signal))
        return Stage(element.title, words, True)

    def block_stages(block: Block, say: _Teller) -> Iterator[Stage]:
        for section in block.sections:
            forces = tuple(stage(x, "section", say, section.position) for x in section.forces)
            title = f"{'lag' if section.order == 1 else 'resonance'} {section.position}"
            yield Stage(title, section.describe(say), False, forces)
        gains = [name for name in block.gains if say.has(name)]
        if gains == [block.steady]:
            yield Stage("gain", f"a gain of {say(block.steady)}")
        elif gains or block.fixed not in (block.steady, None):
            terms = [
                f"{say(name)} times {tap}" if name in gains else tap for name, tap in _taps(block, gains)
            ]
            yield Stage("zeros", f"zeros, from {' plus '.join(terms)}")

    branches, stored = [], []
    for branch in chain.branches:
        say, row = _Teller(estimates, variable_label(labels, branch.input).unit), list[Stage]()
        if say.has(lag := chain.dead_time(branch.input)):
            row.append(Stage("dead time", f"a dead time of {say(lag, 's')}"))
        elif branch.delay:
            row.append(Stage("dead time", f"the given dead time of {branch.delay:.4g} s"))
        stored += [(branch.input, stage(x, "output", say, branch.input)) for x in branch.stores]
        for index, part in enumerate(branch.parts):
            if isinstance(part, Block):
                row += block_stages(part, say)
            else:
                row.append(stage(part, branch.place(index), say, sheet.taken[part]))
            say = say if _keeps_unit(part) else replace(say, unit="")
        branches.append((branch.input, tuple(row)))
    say = say if len(branches) == 1 else replace(say, unit="")
    tail = [stage(element, "sensor", say, sheet.taken[element]) for element in chain.sensor]
    say = replace(say, unit=variable_label(labels, chain.output).unit)
    if say.has(chain.gain):
        offset = f" and an offset of {say(chain.offset, say.unit)}" if say.has(chain.offset) else ""
        tail.append(Stage("gain", f"a gain of {say(chain.gain)}{offset}"))
    tail += [stage(element, "reading", say, sheet.taken[element]) for element in chain.reading]
    ordered = tuple(elements[placed.element] for placed in chain.elements)
    return Diagram(chain.output, tuple(branches), tuple(tail), tuple(stored), len(chain.reading), ordered)


def outline(chain: Chain) -> str:
    """The chain in a line and without values, such as "u → backlash → resonance → y"."""

    def titles(parts: Sequence[Part]) -> Iterator[str]:
        for part in parts:
            for section in part.sections if isinstance(part, Block) else ():
                forces = "".join(f" with {force.title}" for force in section.forces)
                yield ("lag" if section.order == 1 else "resonance") + forces
            if not isinstance(part, Block):
                yield part.title

    rows = [" → ".join([branch.input, *titles(branch.parts)]) for branch in chain.branches]
    summed = rows[0] if len(rows) == 1 else " + ".join(f"({row})" for row in rows)
    stores = "".join(
        f", plus {x.title} of {branch.input}" for branch in chain.branches for x in branch.stores
    )
    return " → ".join([summed, *titles([*chain.sensor, *chain.reading]), "output"]) + stores


def _taps(block: Block, present: Sequence[str]) -> list[tuple[str, str]]:
    taps = [block.sections[-1].position, *block.rates.values()]
    return [pair for pair in zip(block.gains, taps, strict=True) if pair[0] in (*present, block.fixed)]


def _keeps_unit(part: Part) -> bool:
    return not isinstance(part, Block) or part.fixed == part.steady
