"""A chain in words."""

from collections.abc import Iterator, Sequence

from torchlpv.model import Model
from torchlpv.model.labels import describe_variable
from torchlpv.proposals.chains.words import Diagram, Stage

CONVENTION = (
    "Bands hold 95 %. The free scales are fixed so that inner signals have the input's unit: a block has a "
    "gain of 1 unless one is given, and a curve keeps its first straight part, which is the identity for f "
    "and none for g."
)


def stages(model: Model, diagram: Diagram) -> list[tuple[str, list[str]]]:
    """The chain of one output as headings, each with its stages in the order in which a signal meets them."""

    def named(signal: str) -> str:
        described = describe_variable(model.labels, signal)
        return signal if described == signal else f"{signal} ({described.removeprefix(signal).lstrip(': ')})"

    sensed = len(diagram.tail) - diagram.readings
    tail = [
        *_each(diagram.tail[:sensed]),
        *(f"plus, from {name}, {stage.description}" for name, stage in diagram.stored),
        *_each(diagram.tail[sensed:]),
    ]
    if len(diagram.branches) == 1:
        ((name, row),) = diagram.branches
        return [(f"From {named(name)} to {named(diagram.output)}, in turn:", [*_each(row), *tail])]
    branches = [
        (f"From {named(name)} toward {diagram.output}, in turn:", [*_each(row)])
        for name, row in diagram.branches
    ]
    return [*branches, (f"From their sum to {named(diagram.output)}:", tail)]


def _each(row: Sequence[Stage]) -> Iterator[str]:
    for stage in row:
        yield ", with ".join([stage.description, *(force.description for force in stage.feedback)])
