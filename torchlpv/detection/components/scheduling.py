"""The form of a linear parameter-varying f: Σⱼ aⱼ(p) xⱼ + c(p), where p holds the scheduling variables."""

from collections.abc import Collection, Iterable

from torchlpv.bases import Basis, Power, Term
from torchlpv.bases.closed_forms import is_known

# A variable, and a scheduling variable that its coefficient depends on. Both are given by their positions.
Dependency = tuple[int, int]


def is_scheduled(term: Basis, scheduling: Collection[int]) -> bool:
    """Whether the term is a function of the `scheduling` variables, times at most one other variable."""
    if not isinstance(term, Term):
        return False
    others = [factor for factor in term.factors if factor.variable not in scheduling]
    return len(others) <= 1 and all(isinstance(x, Power) and x.degree == 1 for x in others)


def dependencies_of(terms: Iterable[Basis], scheduling: Collection[int]) -> frozenset[Dependency]:
    """Which coefficient depends on which scheduling variable. A term that the user gave does not count."""
    return frozenset(
        (j, signal)
        for term in terms
        if not is_known(term)
        for j in term.variables
        for signal in term.variables
        if j not in scheduling and signal in scheduling
    )


def by_coefficient(
    groups: Iterable[Iterable[int]], scheduling: Collection[int]
) -> tuple[tuple[int, ...], ...]:
    """A block for each variable whose coefficient varies, with the scheduling variables that it depends on.

    The variables in each of the `groups` interact. Unlike connected blocks, these may overlap, so they keep
    apart which coefficient depends on what. A scheduling variable that only shifts f is a block by itself.
    """
    signals_of: dict[int, set[int]] = {}
    curved: set[int] = set()
    for group in map(set, groups):
        signals = group.intersection(scheduling)
        curved |= signals
        for j in group - signals if signals else ():
            signals_of.setdefault(j, set()).update(signals)
    blocks = [tuple(sorted({j, *signals})) for j, signals in signals_of.items()]
    return tuple(sorted([*blocks, *((signal,) for signal in curved.difference(*signals_of.values()))]))
