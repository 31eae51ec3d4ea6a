"""Which parameters the data leaves open, and which combinations of them it does determine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from torchlpv.structure import connected

# A parameter is open if its deviation is above this share of its value, and above this share of its effect's
# size: the change that alone would move the outputs by their standard deviation.
OPEN = 0.5
# A parameter takes part in an open direction if it moves by this share of the one that moves most.
TAKES_PART = 0.02
# An exponent is a fraction with at most this denominator. A whole one may be off by the first amount. Any
# other must be within the second, since chance alone comes near one of so many fractions.
DENOMINATOR, NEAR_WHOLE, NEAR_FRACTION = 4, 0.02, 0.001
# A combination is tried by changing its parameters by up to this share of themselves.
LONG_MOVE = 0.5

# Whether the data is fitted as well once each named parameter is multiplied by a factor, and then shifted.
Trial = Callable[[Mapping[str, tuple[float, float]]], bool]


class Combination(NamedTuple):
    text: str  # such as "k/m"
    value: float


@dataclass(frozen=True)
class OpenGroup:
    """Parameters that can make up for one another, and the `combinations` of them that are determined."""

    names: tuple[str, ...]
    combinations: tuple[Combination, ...]  # none if they have no plain form


def open_groups(
    names: Sequence[str], values: np.ndarray, spread: np.ndarray, sizes: np.ndarray, fits_as_well: Trial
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
        found.append(OpenGroup(tuple(own_names), _combinations(own_names, values[group], own, fits_as_well)))
    return found


def _combinations(
    names: Sequence[str], values: np.ndarray, moves: np.ndarray, fits_as_well: Trial
) -> tuple[Combination, ...]:
    """The products of powers, or else the sums, that none of the `moves` (directions, parameters) changes.

    A small move cannot tell these apart: at a = b, it leaves a*b, a + b and 1/a + 1/b all alike. So each kind
    is tried by a long move.
    """
    if values.all() and (powers := _invariants(moves / values)):
        factors = np.exp(_long_move(powers, np.ones(len(names))))
        if fits_as_well({name: (factor, 0.0) for name, factor in zip(names, factors, strict=True)}):
            return tuple(_ratio(names, values, row) for row in powers)
    if sums := _invariants(moves):
        shifts = _long_move(sums, np.where(values != 0, np.abs(values), np.inf))
        if fits_as_well({name: (1.0, shift) for name, shift in zip(names, shifts, strict=True)}):
            return tuple(_sum(names, values, row) for row in sums)
    return ()


def _long_move(rows: Sequence[Sequence[Fraction]], sizes: np.ndarray) -> np.ndarray:
    """A move that is orthogonal to all the rows, and takes one entry the share LONG_MOVE of its size."""
    move = np.linalg.svd(np.array(rows, float))[2][len(rows) :].sum(0)
    return LONG_MOVE * move / (np.abs(move / sizes).max() or 1.0)


def _ratio(names: Sequence[str], values: np.ndarray, powers: Sequence[Fraction]) -> Combination:
    above = [(name, power) for name, power in zip(names, powers, strict=True) if power > 0]
    below = [(name, -power) for name, power in zip(names, powers, strict=True) if power < 0]
    text = _product(above)
    if below:
        text += f"/({_product(below)})" if len(below) > 1 else f"/{_product(below)}"
    factors = [np.sign(v) ** x.numerator * abs(v) ** float(x) for v, x in zip(values, powers, strict=True)]
    return Combination(text, float(np.prod(factors)))


def _sum(names: Sequence[str], values: np.ndarray, weights: Sequence[Fraction]) -> Combination:
    terms = [
        f"{'+' if weight > 0 else '-'} {'' if abs(weight) == 1 else f'{abs(weight)}*'}{name}"
        for name, weight in zip(names, weights, strict=True)
        if weight
    ]
    return Combination(" ".join(terms).removeprefix("+ "), float(values @ np.array(weights, float)))


def _invariants(moves: np.ndarray) -> list[list[Fraction]]:
    """The rows that are orthogonal to all the moves, if they are made of simple fractions, and else none."""
    rows = _echelon(np.linalg.svd(moves / np.linalg.norm(moves, axis=1, keepdims=True))[2][len(moves) :])
    fractions = [[Fraction(x).limit_denominator(DENOMINATOR) for x in row] for row in rows.tolist()]
    nearest = np.array(fractions, float).reshape(rows.shape)
    is_simple = (np.abs(rows - nearest) < np.where(nearest % 1 == 0, NEAR_WHOLE, NEAR_FRACTION)).all()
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
