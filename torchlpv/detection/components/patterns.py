"""A structure by the variables' positions, and the yes-or-no questions that tell structures apart."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Literal, NamedTuple

from torchlpv.bases import Basis
from torchlpv.bases.closed_forms import is_known
from torchlpv.structure import CLAIM_COST, connected

# A block of up to this many variables is tried in every split. A larger one only sheds single variables.
SPLIT_FULLY = 4


class Question(NamedTuple):
    """A yes-or-no question about one variable or two. A structure that answers yes *claims* it."""

    kind: Literal["present", "nonlinear", "interacts"]
    variables: tuple[int, ...]


# The claims that a structure may not make.
Bans = frozenset[Question]


# All that a pattern depends on in a term: its variables, and whether it is nonlinear.
Kind = tuple[tuple[int, ...], bool]


@dataclass(frozen=True)
class Pattern:
    """Where f's gradient and Hessian are not zero: the `kept` variables, and the nonlinear `blocks`."""

    kept: frozenset[int] = frozenset()
    blocks: tuple[tuple[int, ...], ...] = ()

    @property
    def nonlinear(self) -> list[int]:
        return sorted({variable for block in self.blocks for variable in block})

    @cached_property
    def cost(self) -> float:
        """The negative log prior probability of this structure, in nats."""
        return CLAIM_COST * (len(self.kept) + sum(2 * len(block) - 1 for block in self.blocks))

    @property
    def claims(self) -> Bans:
        """The questions that this structure answers with yes."""
        return _claims(self)

    def joined(self, term: Basis) -> "Pattern":
        """The pattern of f once it also holds this term."""
        return _joined(self, *kind_of(term))

    def simplifications(self) -> Iterator[Bans]:
        """Each way to be one step simpler, as the claims that it gives up."""
        for variable in sorted(self.kept):
            yield frozenset({Question("present", (variable,))})
        for block in self.blocks:
            for variable in block:
                yield frozenset({Question("nonlinear", (variable,))})
            sizes = range(1, len(block) // 2 + 1) if len(block) <= SPLIT_FULLY else [1]
            parts = (part for size in sizes for part in combinations(block, size))
            yield from dict.fromkeys(frozenset(_links(part, block)) for part in parts)


def pattern_of(terms: Iterable[Basis]) -> Pattern:
    return of_kinds(frozenset(map(kind_of, terms)))


def kind_of(term: Basis) -> Kind:
    """The term's variables and whether it is nonlinear. A term that the user gave counts as a constant."""
    return ((), False) if is_known(term) else (term.variables, term.nonlinear)


def offends(term: Basis, bans: Bans) -> bool:
    """Whether this term alone makes a banned claim."""
    return not bans.isdisjoint(Pattern().joined(term).claims)


def beyond(pattern: Pattern, variables: int) -> Bans:
    """Every claim that `pattern` does not make."""
    everything = tuple(range(variables))
    return Pattern(frozenset(everything), (everything,)).claims - pattern.claims


def _links(part: tuple[int, ...], block: tuple[int, ...]) -> Iterator[Question]:
    return (Question("interacts", (min(i, j), max(i, j))) for i in part for j in block if j not in part)


@lru_cache(maxsize=1 << 14)
def of_kinds(kinds: frozenset[Kind]) -> Pattern:
    kept = frozenset(j for variables, _ in kinds for j in variables)
    return Pattern(kept, connected(variables for variables, nonlinear in kinds if nonlinear))


@lru_cache(maxsize=1 << 16)
def _joined(pattern: Pattern, variables: tuple[int, ...], nonlinear: bool) -> Pattern:
    blocks = connected([*pattern.blocks, variables]) if nonlinear else pattern.blocks
    return Pattern(pattern.kept.union(variables), blocks)


@lru_cache(maxsize=1 << 14)
def _claims(pattern: Pattern) -> Bans:
    return frozenset(
        [Question("present", (variable,)) for variable in pattern.kept]
        + [Question("nonlinear", (variable,)) for variable in pattern.nonlinear]
        + [Question("interacts", pair) for block in pattern.blocks for pair in combinations(block, 2)]
    )
