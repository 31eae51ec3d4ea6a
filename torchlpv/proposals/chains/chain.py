"""A chain: the way from the inputs to one output, through linear blocks and nonlinear elements.

u1 → [elements] → block → [elements → block] ┐
u2 → [elements] → block ─────────────────────┴→ [sensor] → gain, offset, + [storage] → [reading] → y
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from torchlpv.proposals.chains.blocks import Block, Section
from torchlpv.proposals.chains.element import Element, Place
from torchlpv.proposals.chains.sheet import Sheet, summed

Part = Block | Element


@dataclass(frozen=True)
class Branch:
    """The `parts` that one `input` passes in turn, after its dead time. At least one of them is a block."""

    input: str
    parts: tuple[Part, ...]
    stores: tuple[Element, ...] = ()  # what the input also drives, and is added to the output
    delay: float = 0.0  # s: a dead time that is given, and not fitted

    @property
    def blocks(self) -> list[Block]:
        return [part for part in self.parts if isinstance(part, Block)]

    def place(self, index: int) -> Place:
        """Of something that stands before the part of this index."""
        return "inner" if any(isinstance(part, Block) for part in self.parts[:index]) else "input"


class Placed(NamedTuple):
    element: Element
    place: Place

    @property
    def kind(self) -> str:
        return self.element.kind(self.place)


@dataclass(frozen=True)
class Chain:
    """The `branches` are summed. The optional parameters that are `dropped` are zero."""

    output: str
    branches: tuple[Branch, ...]
    sensor: tuple[Element, ...] = ()
    reading: tuple[Element, ...] = ()
    dropped: frozenset[str] = frozenset()

    @property
    def blocks(self) -> list[Block]:
        return [block for branch in self.branches for block in branch.blocks]

    @property
    def sections(self) -> list[Section]:
        return [section for block in self.blocks for section in block.sections]

    @property
    def order(self) -> int:
        """The number of linear states."""
        return sum(section.order for section in self.sections)

    @property
    def elements(self) -> list[Placed]:
        """In the order in which a signal meets them."""
        found = []
        for branch in self.branches:
            for index, part in enumerate(branch.parts):
                if isinstance(part, Block):
                    found += [Placed(force, "section") for force in part.forces()]
                else:
                    found.append(Placed(part, branch.place(index)))
        found += [Placed(element, "sensor") for element in self.sensor]
        found += [Placed(element, "output") for branch in self.branches for element in branch.stores]
        return found + [Placed(element, "reading") for element in self.reading]

    def new_numbers(self) -> Iterator[int]:
        """Numbers that no block, section or element of it has."""
        numbered: list[Part | Section] = [
            *self.blocks,
            *self.sections,
            *(each.element for each in self.elements),
        ]
        first = 1 + max(part.number for part in numbered)
        return iter(range(first, 2**31))

    @property
    def gain(self) -> str:
        return "gain" + self.output[1:]

    @property
    def offset(self) -> str:
        return "offset" + self.output[1:]

    def dead_time(self, input_: str) -> str:
        """The name of an input's dead time, such as lag, lag2, or lag1_2 from u2 to y1."""
        return "lag" + "_".join(filter(None, [self.output[1:], input_[1:]]))

    def write(self, sheet: Sheet) -> None:
        for branch in self.branches:
            lag = self.dead_time(branch.input)
            late = sheet.optional(lag, f"{branch.input}(t - {lag})")
            given = f"{branch.input}(t - {branch.delay!r})" if branch.delay else branch.input
            sheet.taken[branch.input] = sheet.signal(late or given)
        ends = [_through(sheet, branch.parts, sheet.taken[branch.input]) for branch in self.branches]
        sensed = _through(sheet, self.sensor, summed(ends))
        stores = [(each, sheet.taken[branch.input]) for branch in self.branches for each in branch.stores]
        last = self.sensor[-1:]
        if not any(each.has_gain for each in last):
            sheet.taken[self.gain] = sheet.signal(sensed)
            sensed = f"{self.gain}*{sheet.taken[self.gain]}"
        has_offset = any(each.has_offset for each in (*last, *(store for store, _ in stores)))
        total = summed([sensed, *(x.write(sheet, u) for x, u in stores), "" if has_offset else self.offset])
        sheet.add(f"{self.output} = {_through(sheet, self.reading, total)}")

    def mapped(self, change: Callable[[Part], Sequence[Part]]) -> "Chain":
        """The chain with each block and element replaced by what `change` gives for it."""

        def each(parts: Sequence[Part]) -> tuple:
            return tuple(new for part in parts for new in change(inside(part)))

        def inside(part: Part) -> Part:
            if not isinstance(part, Block):
                return part
            return replace(part, sections=tuple(replace(x, forces=each(x.forces)) for x in part.sections))

        branches = tuple(replace(x, parts=each(x.parts), stores=each(x.stores)) for x in self.branches)
        return replace(self, branches=branches, sensor=each(self.sensor), reading=each(self.reading))

    def replaced(self, old: Part, *new: Part) -> "Chain":
        return self.mapped(lambda part: new if part == old else [part])

    def with_branch(self, old: Branch, new: Branch) -> "Chain":
        return replace(self, branches=tuple(new if branch == old else branch for branch in self.branches))


def _through(sheet: Sheet, parts: Sequence[Part], expression: str) -> str:
    """Write the parts in a row, and return the expression that leaves the last."""
    for part in parts:
        sheet.taken[part] = sheet.signal(expression)
        expression = part.write(sheet, sheet.taken[part])
    return expression
