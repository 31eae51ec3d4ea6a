"""Which variables enter f, and how."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from torchlpv.variables import Variables

# The prior odds against each kept variable, each nonlinear one, and each link that makes a block, in nats.
CLAIM_COST = 3.0


@dataclass(frozen=True)
class Structure:
    """f as a sum of nonlinear subfunctions (`blocks`) and `linear` terms, in the user's units."""

    blocks: tuple[tuple[str, ...], ...] = ()
    linear: Mapping[str, float] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()
    delays: Mapping[str, float] = field(default_factory=dict)  # seconds, of each input that has a dead time
    known: str = ""  # the terms that the user gave, with their fitted numbers. They stand beside the rest.

    def __post_init__(self) -> None:
        object.__setattr__(self, "blocks", tuple(tuple(block) for block in self.blocks))
        object.__setattr__(self, "linear", {name: float(value) for name, value in self.linear.items()})
        object.__setattr__(self, "delays", {name: float(value) for name, value in self.delays.items()})
        object.__setattr__(self, "dropped", tuple(self.dropped))

    def matches(self, other: "Structure") -> bool:
        """Whether both have the same blocks and linear variables, whatever the coefficients and the order."""
        same_blocks = set(map(frozenset, self.blocks)) == set(map(frozenset, other.blocks))
        return same_blocks and set(self.linear) == set(other.linear)

    def equation(self, target: str, first: int = 1) -> str:
        """For example `d2y = f1(y, dy) + f2(u) + 0.200 d2u`. The subfunctions are numbered from `first`."""
        terms = [f"+ f{i}({', '.join(block)})" for i, block in enumerate(self.blocks, start=first)]
        for name, value in self.linear.items():
            terms.append(f"{'-' if value < 0 else '+'} {_three_digits(abs(value))} {name}")
        if self.known:
            terms.insert(0, f"- {self.known[1:]}" if self.known[0] == "-" else f"+ {self.known}")
        right = " ".join(terms) or "+ constant"
        return f"{target} = {'-' if right[0] == '-' else ''}{right[2:]}{delayed(self.delays)}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "blocks": [list(block) for block in self.blocks],
            "linear": dict(self.linear),
            "dropped": list(self.dropped),
            **({"delays": dict(self.delays)} if self.delays else {}),
            **({"known": self.known} if self.known else {}),
        }


def equations(structures: Iterable[Structure], variables: Variables) -> list[str]:
    """Each output's equation, with the subfunctions numbered through all of them."""
    lines, first = [], 1
    for output, structure in enumerate(structures):
        lines.append(structure.equation(variables.of_output(output).target, first))
        first += len(structure.blocks)
    return lines


def delayed(delays: Mapping[str, float]) -> str:
    """What follows an equation whose inputs have these dead times."""
    late = " and ".join(f"{name} delayed by {_three_digits(seconds)} s" for name, seconds in delays.items())
    return f", with {late}" if late else ""


def _three_digits(value: float) -> str:
    return f"{value:#.3g}".rstrip(".")


def connected(groups: Iterable[Iterable[int]]) -> tuple[tuple[int, ...], ...]:
    """Merge the groups that share a member: the blocks of a Hessian's pattern, in sorted order."""
    blocks: list[set[int]] = []
    for group in groups:
        merged = set(group)
        merged = merged.union(*(block for block in blocks if block & merged))
        blocks = [block for block in blocks if not block & merged] + [merged]
    return tuple(sorted(tuple(sorted(block)) for block in blocks if block))
