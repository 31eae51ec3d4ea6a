"""Which parameters the data leaves open, and which combinations of them it does determine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from torchlpv.structure import connected

# A parameter is open if its deviation is above this share of its value, and above this share of its effect's
# size: the change that alone would move the outputs by their standard deviation.
OPEN = 0.5
# A parameter takes part in an open direction if it moves by this share of the one that moves most.
TAKES_PART = 0.02
# An exponent is a fraction with at most this denominator, to within this.
DENOMINATOR, EXACT = 4, 0.02


@dataclass(frozen=True)
class OpenGroup:
    """Parameters that can make up for one another, and the `combinations` of them that are determined."""

    names: tuple[str, ...]
    combinations: tuple[str, ...]  # with their values, such as "k/m = 25.1"; none if they have no plain form


def open_groups(
    names: Sequence[str], values: np.ndarray, spread: np.ndarray, sizes: np.ndarray
) -> list[OpenGroup]:
    """From the parameters' `values`, a root `spread` of their covariance, and their effects' `sizes`."""
    if not spread.size:
        return []
    units = np.maximum(np.abs(values), sizes)
    directions, deviations, _ = np.linalg.svd(spread / units[:, None], full_matrices=False)
    moves = _echelon(directions[:, deviations > OPEN].T) * units
    shares = np.abs(moves) / np.where(values != 0, np.abs(values), units)
    members = [np.flatnonzero(row > TAKES_PART * row.max()).tolist() for row in shares]
    found = []
    for group in map(list, connected(members)):
        own = moves[[i for i, each in enumerate(members) if each[0] in group]][:, group]
        own_names = [names[i] for i in group]
        found.append(OpenGroup(tuple(own_names), tuple(_combinations(own_names, values[group], own))))
    return found


def _combinations(names: Sequence[str], values: np.ndarray, moves: np.ndarray) -> Iterator[str]:
    """The products of powers, or else the sums, that none of the `moves` (directions, parameters) changes."""
    powers = _invariants(moves / values) if values.all() else []
    for row in powers:
        above, below = (
            [(name, abs(x)) for name, x in zip(names, row, strict=True) if x * s > 0] for s in (1, -1)
        )
        text = _product(above) + (
            f"/({_product(below)})" if len(below) > 1 else f"/{_product(below)}" if below else ""
        )
        value = np.prod(
            [np.sign(v) ** x.numerator * abs(v) ** float(x) for v, x in zip(values, row, strict=True)]
        )
        yield f"{text} = {value:.4g}"
    for row in [] if powers else _invariants(moves):
        terms = (
            f"{'+' if x > 0 else '-'} {'' if abs(x) == 1 else f'{abs(x)}*'}{name}"
            for name, x in zip(names, row, strict=True)
            if x
        )
        yield f"{' '.join(terms).removeprefix('+ ')} = {np.dot(values, np.array(row, float)):.4g}"


def _invariants(moves: np.ndarray) -> list[list[Fraction]]:
    """The rows that are orthogonal to all the moves, if they are made of simple fractions, and else none."""
    rows = _echelon(np.linalg.svd(moves / np.linalg.norm(moves, axis=1, keepdims=True))[2][len(moves) :])
    fractions = [[Fraction(x).limit_denominator(DENOMINATOR) for x in row] for row in rows.tolist()]
    is_simple = np.abs(rows - np.array(fractions, float).reshape(rows.shape)).max(initial=0.0) < EXACT
    has_pairs = all(sum(map(bool, row)) > 1 for row in fractions)
    return fractions if is_simple and has_pairs and np.abs(rows).max(initial=0.0) <= DENOMINATOR else []


def _product(factors: Sequence[tuple[str, Fraction]]) -> str:
    powers = (
        name if x == 1 else f"{name}**{x}" if x.denominator == 1 else f"{name}**({x})" for name, x in factors
    )
    return "*".join(powers) or "1"


def _echelon(rows: np.ndarray) -> np.ndarray:
    """Rows with the same span, of which each has a 1 in a column where all the others have 0."""
    rows = rows.copy()
    for i in range(len(rows)):
        sizes = np.abs(rows[i:]).max(0)
        column = int(np.argmax(sizes > 0.2 * sizes.max()))
        pivot = i + int(np.abs(rows[i:, column]).argmax())
        rows[[i, pivot]] = rows[[pivot, i]]
        row = rows[i] / rows[i, column]
        rows -= np.outer(rows[:, column], row)
        rows[i] = row
    return rows
