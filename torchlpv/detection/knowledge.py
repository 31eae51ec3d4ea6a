"""What the user knows of f: terms that it holds, and variables that are absent or linear."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchlpv.errors import SettingError
from torchlpv.expressions.algebra import factored, summands
from torchlpv.expressions.graph import ZERO, Expression, parameter
from torchlpv.expressions.parser import read
from torchlpv.variables import Variables

Known = str | Mapping[str, str] | Sequence[str | None] | None
Names = str | Collection[str] | Mapping[str, str | Collection[str]] | None

# A name like this is meant as a variable, and never taken for a parameter.
_LIKE_A_VARIABLE = re.compile(r"(d\d*)?[yu]|d\d*[yu]\d+|[yu][1-9]\d*")


@dataclass(frozen=True)
class OutputKnowledge:
    """What is known of one output's f. The `terms` share their parameters with the other outputs'."""

    terms: Expression
    absent: frozenset[int]
    linear: frozenset[int]

    @property
    def shapes(self) -> dict[Expression, Expression]:
        """The terms' distinct functions of the variables, each with its coefficient."""
        found: dict[Expression, Expression] = {}
        for coefficient, shape in map(factored, summands(self.terms)):
            found[shape] = found.get(shape, ZERO) + coefficient
        return found


@dataclass(frozen=True, eq=False)
class Knowledge:
    """`detect`'s arguments of these names."""

    known: Known = None
    absent: Names = None
    linear: Names = None

    def __bool__(self) -> bool:
        return any(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """What was given, as JSON values."""
        given = {"known": self.known, "absent": self.absent, "linear": self.linear}
        return {
            key: _plain(value)
            for key, value in given.items()
            if value is not None and _plain(value) not in ("", [], {})
        }

    def under(self, variables: Variables) -> tuple[list[OutputKnowledge], tuple[str, ...]]:
        """Each output's statement, and the parameters' names. Variables of a higher order are passed over."""
        names, found = list[str](), []
        settings = (
            self._texts(variables),
            _by_output("absent", self.absent, variables),
            _by_output("linear", self.linear, variables),
        )
        for text, *settled in zip(*settings, strict=True):
            absent, linear = (
                frozenset(j for j, name in enumerate(variables.names) if name in x) for x in settled
            )
            found.append(
                OutputKnowledge(read(text, variables.names, names) if text.strip() else ZERO, absent, linear)
            )
        return found, tuple(names)

    def check(self, variables: Variables) -> None:
        """Raise if anything is no statement about these variables, or if two statements disagree."""
        for setting, given in (("absent", self.absent), ("linear", self.linear)):
            for name in (name for each in _by_output(setting, given, variables) for name in each):
                if name not in variables.names:
                    raise SettingError(
                        f"{setting} names {name!r}, and the variables are {', '.join(variables.names)}."
                    )
        statements, names = self.under(variables)
        for name in filter(_LIKE_A_VARIABLE.fullmatch, names):
            raise SettingError(
                f"known holds {name}, and the variables are {', '.join(variables.names)}. Give only the "
                "right side of the equation. Raise na or nb for a higher derivative, or rename a parameter."
            )
        for each in statements:
            curved = {j for shape in each.shapes if shape.arguments for j in shape.variables}
            for clash, words in (
                (each.absent & each.linear, "both absent and linear"),
                (each.absent & set(each.terms.variables), "absent, but known holds it"),
                (each.linear & curved, "linear, but known holds a nonlinear term of it"),
            ):
                if clash:
                    raise SettingError(f"{variables.names[min(clash)]} is given as {words}. Leave one out.")
        _require_distinct([each.terms for each in statements], names, variables)

    def at_least(self, orders: Sequence[int], variables: Variables) -> tuple[int, ...]:
        """These `na`, raised to hold every derivative that is known or linear. `variables` are the widest."""
        used = {j for x in self.under(variables)[0] for j in (*x.terms.variables, *x.linear)}
        needed = [variables.each[j] for j in used]
        return tuple(max([na, *(x.order for x in needed if x.signal == i)]) for i, na in enumerate(orders))

    def _texts(self, variables: Variables) -> list[str]:
        given: Any = self.known
        outputs = variables.signals[: variables.outputs]
        if isinstance(given, Mapping):
            texts = [given.get(name) for name in outputs] if set(given) <= set(outputs) else []
        else:
            texts = (
                list(given)
                if isinstance(given, list | tuple)
                else [given]
                if given
                else [None] * len(outputs)
            )
        if len(texts) != len(outputs) or not all(text is None or isinstance(text, str) for text in texts):
            example = "'-k*sin(y) + 3*u'" if len(outputs) == 1 else "{'y1': '-k*(y1 - y2)'}, by output"
            raise SettingError(
                f"known is {str(given)[:80]!r}, and the data has the output{'s' * (len(outputs) > 1)} "
                f"{', '.join(outputs)}. Give text such as {example}."
            )
        return [text or "" for text in texts]


def _by_output(setting: str, given: Any, variables: Variables) -> list[list[str]]:
    outputs = variables.signals[: variables.outputs]
    parts: list[Any] = (
        [given.get(name) for name in outputs] if isinstance(given, Mapping) else [given] * len(outputs)
    )
    parts = [[] if part is None else [part] if isinstance(part, str) else part for part in parts]
    lists = all(
        isinstance(part, Collection) and all(isinstance(name, str) for name in part) for part in parts
    )
    if not lists or (isinstance(given, Mapping) and not set(given) <= set(outputs)):
        raise SettingError(
            f"{setting} is {given!r}. Give a list of variables, such as [{variables.names[-1]!r}], or one "
            f"for each output by name: {', '.join(outputs)}."
        )
    return [list(part) for part in parts]


def _require_distinct(terms: Sequence[Expression], names: Sequence[str], variables: Variables) -> None:
    """Raise if some change of the parameters leaves every term as it is, whatever the data."""
    generator, rows = np.random.default_rng(0), 20 * (len(names) + 1)
    points = generator.choice([-1, 1], (len(variables), rows)) * generator.lognormal(
        0, 1.5, (len(variables), rows)
    )
    for _ in range(5 * bool(names)):
        values = generator.uniform(0.3, 1.2, len(names))
        with np.errstate(all="ignore"):
            slopes = np.array(
                [
                    np.concatenate(
                        [x.derivative(parameter(i)).evaluate(points, values) + np.zeros(rows) for x in terms]
                    )
                    for i in range(len(names))
                ]
            )
            slopes = np.nan_to_num(slopes / np.linalg.norm(slopes, axis=0), posinf=0.0, neginf=0.0)
        left, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
        if sizes[-1] > 1e-9 * sizes[0] or not (sizes[0] or any(not x.variables for x in terms)):
            return
    if names:
        tied = [name for name, share in zip(names, left[:, -1], strict=True) if abs(share) > 1e-3]
        raise SettingError(
            f"No data can determine {' and '.join(tied)} in known, since other values give the same terms. "
            f"Put a number in a name's place. Only {', '.join(variables.names)} are variables."
        )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return list(value) if isinstance(value, Collection) and not isinstance(value, str) else value
