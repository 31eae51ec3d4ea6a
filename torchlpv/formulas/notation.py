"""How a formula's numbers and names are shown."""

import math
from collections.abc import Collection, Iterator
from itertools import count

import numpy as np

FEWEST_DIGITS, MOST_DIGITS = 2, 12


def conditional_deviations(spread: np.ndarray, wanted: Collection[int]) -> np.ndarray:
    """The standard deviation of each `wanted` parameter while all others are held at their values.

    Their covariance is spread @ spread.T. In −k y + c with y near 100,000, k and c are each known roughly,
    but either one fixes the other to many digits. Rounding more coarsely than this would change the model.
    """
    lengths = np.linalg.norm(spread, axis=1)
    rows = spread / np.where(lengths > 0, lengths, 1.0)[:, None]
    found = []
    for i in wanted:
        others = np.delete(rows, i, axis=0).T
        explained = others @ np.linalg.lstsq(others, rows[i], rcond=1e-12)[0]
        found.append(lengths[i] * np.linalg.norm(rows[i] - explained))
    return np.array(found)


def rounded(value: float, deviation: float) -> str:
    """The value down to the first digit of the deviation."""
    digits = MOST_DIGITS
    if value and 0 < deviation < math.inf:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(deviation)) + 1
    return f"{value:#.{min(max(digits, FEWEST_DIGITS), MOST_DIGITS)}g}".rstrip(".")


def fresh_names(taken: Collection[str | None]) -> Iterator[str]:
    """c1, c2, and so on, without those that are `taken`."""
    return (name for n in count(1) if (name := f"c{n}") not in taken)
