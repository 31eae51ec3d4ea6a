"""The sheet on which the parts of a chain write their state equations, in the syntax that `fit` reads."""

from collections.abc import Collection, Iterable
from math import inf
from typing import Any


class Sheet:
    """The `lines` so far, and what a fit must know about the names in them.

    An optional parameter multiplies a term that the chain can do without. Those that are `dropped` are zero,
    and are not written.
    """

    def __init__(self, fs: float, dropped: Collection[str] = ()) -> None:
        self.fs, self.dropped = fs, dropped
        self.lines: list[str] = []
        self.bounds: dict[str, tuple[float, float]] = {}
        self.logarithmic: list[str] = []  # the parameters that stay positive
        self.optionals: list[str] = []  # in the order in which pruning tries them
        self.taken: dict[Any, str] = {}  # the name of the signal that enters each part
        self._signals = 0

    def add(self, *lines: str) -> None:
        self.lines += lines

    def signal(self, expression: str) -> str:
        """A name for the expression: v1, v2 and so on, unless it is a name already."""
        if expression.isidentifier():
            return expression
        self._signals += 1
        self.add(f"v{self._signals} = {expression}")
        return f"v{self._signals}"

    def positive(self, name: str, low: float = 0.0, high: float = inf) -> str:
        """Declare a parameter that is fitted by its logarithm."""
        self.logarithmic.append(name)
        self.bounds[name] = low, high
        return name

    def optional(self, name: str, term: str) -> str:
        """The `term`, which vanishes with the parameter `name`. It is empty if that is dropped."""
        if name in self.dropped:
            return ""
        self.optionals.append(name)
        return term


def summed(terms: Iterable[str]) -> str:
    """The sum of the terms that are not empty."""
    return " + ".join(filter(None, terms))


def less(name: str, level: float) -> str:
    """The factor `name` − `level`, as one would write it."""
    return f"({name} {'-' if level > 0 else '+'} {abs(level):.6g})" if level else name
