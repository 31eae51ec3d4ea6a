"""What the user knows of f: terms that it holds, and variables that are absent or linear."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchlpv.errors import SettingError
from torchlpv.expressions.algebra import factored, summands
from torchlpv.expressions.arrays import values_at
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
    """The arguments `known`, `absent` and `linear` of `detect`, as the user gave them."""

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
        """What is known of each output's f in these variables, and the names of the parameters in it.

        A name in `absent` or `linear` that is not among the variables, as at a lower order, is passed over.
        """

        def positions(given: Collection[str]) -> frozenset[int]:
            return frozenset(j for j, name in enumerate(variables.names) if name in given)

        parameters, found = list[str](), []
        absent, linear = (
            _by_output("absent", self.absent, variables),
            _by_output("linear", self.linear, variables),
        )
        for output, text in enumerate(self._texts(variables)):
            terms = read(text, variables.names, parameters) if text.strip() else ZERO
            found.append(OutputKnowledge(terms, positions(absent[output]), positions(linear[output])))
        return found, tuple(parameters)

    def check(self, variables: Variables) -> None:
        """Raise if a name is not among these variables, or if the three arguments disagree."""
        for setting, given in (("absent", self.absent), ("linear", self.linear)):
            for name in (name for each in _by_output(setting, given, variables) for name in each):
                if name not in variables.names:
                    raise SettingError(
                        f"{setting} names {name!r}, and the variables are {', '.join(variables.names)}."
                    )
        statements, names = self.under(variables)
        if mistaken := list(filter(_LIKE_A_VARIABLE.fullmatch, names)):
            raise SettingError(
                f"known holds {mistaken[0]}, and the variables are {', '.join(variables.names)}. Give only "
                "the right side of the equation. Raise na or nb for a higher derivative, or rename a "
                "parameter."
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
        """Each output's known terms as text, which is empty where none were given."""
        given: Any = self.known
        outputs = variables.signals[: variables.outputs]
        if isinstance(given, Mapping):
            texts = [given.get(name) for name in outputs] if set(given) <= set(outputs) else []
        elif isinstance(given, list | tuple):
            texts = list(given)
        else:
            texts = [given] if given else [None] * len(outputs)
        if len(texts) != len(outputs) or not all(text is None or isinstance(text, str) for text in texts):
            example = "'-k*sin(y) + 3*u'" if len(outputs) == 1 else "{'y1': '-k*(y1 - y2)'}, by output"
            noun = "output" if len(outputs) == 1 else "outputs"
            raise SettingError(
                f"known is {str(given)[:80]!r}, and the data has the {noun} "
                f"{', '.join(outputs)}. Give text such as {example}."
            )
        return [text or "" for text in texts]


def _by_output(setting: str, given: Any, variables: Variables) -> list[list[str]]:
    """The variables that `absent` or `linear` names for each output. A plain list holds for all outputs."""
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
    """Raise if some change of the parameters leaves every term as it is, whatever the data.

    That is so if the terms' derivatives in the parameters are linearly dependent at many random points, and
    for each of a few random values of the parameters.
    """
    if not names:
        return
    generator, shape = np.random.default_rng(0), (len(variables), 20 * (len(names) + 1))
    points = (generator.choice([-1, 1], shape) * generator.lognormal(0, 1.5, shape)).T
    derivatives = [term.derivative(parameter(i)) for term in terms for i in range(len(names))]
    has_constant = any(not term.variables for term in terms)
    for _ in range(5):
        values = generator.uniform(0.3, 1.2, len(names))
        slopes = values_at(derivatives, points, values).reshape(-1, len(names))
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(
                slopes / np.linalg.norm(slopes, axis=1, keepdims=True), posinf=0.0, neginf=0.0
            )
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        # Terms that are flat or undefined at all these points show nothing either way.
        if sizes[-1] > 1e-9 * sizes[0] or not (sizes[0] or has_constant):
            return
    tied = [name for name, share in zip(names, directions[-1], strict=True) if abs(share) > 1e-3]
    raise SettingError(
        f"No data can determine {' and '.join(tied)} in known, since other values give the same terms. "
        f"Put a number in a name's place. Only {', '.join(variables.names)} are variables."
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return list(value) if isinstance(value, Collection) and not isinstance(value, str) else value
