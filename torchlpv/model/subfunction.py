"""One nonlinear part of f, and its lookup table."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchlpv.data import Label
from torchlpv.errors import SettingError
from torchlpv.expressions.graph import Expression, variable
from torchlpv.files import atomic_path, write_text
from torchlpv.model.estimates import Estimate, estimated, reshaped
from torchlpv.model.function import reference_point
from torchlpv.model.labels import describe_variable
from torchlpv.model.parameters import Parameters
from torchlpv.model.points import as_points
from torchlpv.model.weighted_terms import array, right_side

TABLE_FORMAT = 1
# Breakpoints a variable for blocks of one, two, three and more variables.
DEFAULT_BREAKPOINTS = (129, 33, 17, 5)
# A spreadsheet holds about a million rows.
MAX_ENTRIES = 1_000_000


@dataclass(frozen=True, eq=False)
class LookupTable:
    """A subfunction on a grid: `values[i, j, …]` belongs to `breakpoints[0][i]`, `breakpoints[1][j]`, …"""

    name: str
    variables: tuple[str, ...]
    labels: tuple[str, ...]  # the variables with the user's names and units
    breakpoints: tuple[np.ndarray, ...]
    values: np.ndarray
    deviations: np.ndarray

    def save(self, path: str | PathLike[str]) -> None:
        """Write a `.csv` with a row for each grid point, a `.mat` for Simulink, or a C header `.h`."""
        suffix = Path(path).suffix.lower()
        if suffix == ".csv":
            write_text(path, self._csv())
        elif suffix == ".h":
            write_text(path, self._header())
        elif suffix == ".mat":
            self._write_mat(path)
        else:
            raise SettingError(
                f"Cannot write a table as {Path(path).name}. End the name in .csv, .mat or .h."
            )

    def _csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        # Each heading starts with our own variable name. Spreadsheets in some locales also split at
        # semicolons, whatever the quotes, which would let a user's name start a cell as a formula.
        headings = [label.replace(";", ",") for label in self.labels]
        writer.writerow([*headings, self.name, f"{self.name}_deviation"])
        columns = [*np.meshgrid(*self.breakpoints, indexing="ij"), self.values, self.deviations]
        writer.writerows(np.column_stack([column.ravel() for column in columns]).tolist())
        return text.getvalue()

    def _header(self) -> str:
        guard = f"TORCHLPV_{self.name.upper()}_H"
        lines = [
            f"/* {self.name}({', '.join(self.variables)}) as a table, torchlpv format {TABLE_FORMAT}. */",
            f"#ifndef {guard}",
            f"#define {guard}",
        ]
        arrays = {f"{self.name}_{v}": x for v, x in zip(self.variables, self.breakpoints, strict=True)}
        for name, values in {**arrays, f"{self.name}_values": self.values}.items():
            sizes = "".join(f"[{size}]" for size in values.shape)
            body = repr(values.tolist()).replace("[", "{").replace("]", "}").replace("}, ", "},\n")
            lines.append(f"static const double {name}{sizes} = {body};")
        return "\n".join([*lines, "#endif", ""])

    def _write_mat(self, path: str | PathLike[str]) -> None:
        from scipy.io import savemat

        content = {
            "format": TABLE_FORMAT,
            "variables": np.array(self.variables, dtype=object),
            "labels": np.array(self.labels, dtype=object),
            "breakpoints": dict(zip(self.variables, self.breakpoints, strict=True)),
            "values": self.values,
            "deviations": self.deviations,
        }
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            savemat(file, {self.name: content})


@dataclass(frozen=True, eq=False)
class FittedFunction:
    """An `expression` of its own few variables, with θ = `values` and the covariance spread @ spread.T."""

    expression: Expression
    values: np.ndarray
    spread: np.ndarray
    ranges: Sequence[tuple[float, float]]  # of each variable, in the data
    labels: Mapping[str, Label]


def _block_of(parameters: Parameters, names: Sequence[str]) -> FittedFunction:
    """The terms of an equation in y that are made of these variables, less their value at the reference."""
    block, reference = [parameters.variables.index(x) for x in names], reference_point(parameters).tolist()
    terms = right_side(parameters, block)
    own = [variable(block.index(j)) if j in block else at for j, at in enumerate(reference)]
    return FittedFunction(
        terms.substituted("variable", own) - terms.substituted("variable", reference),
        array(parameters.weights),
        array(parameters.spread),
        [(float(parameters.lower[j]), float(parameters.upper[j])) for j in block],
        parameters.labels,
    )


@dataclass(frozen=True, eq=False)
class Subfunction:
    """A learned function of a few variables.

    In an equation in y it is a block of f, with the linear part of its own variables, and is zero at the
    model's `reference`.
    """

    name: str
    variables: tuple[str, ...]
    _parameters: Parameters | FittedFunction = field(repr=False)

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self.variables)})"

    def __call__(self, *values: Any, **named: Any) -> np.ndarray:
        """The subfunction at its variables' values, in order or by name. They broadcast."""
        return self.evaluate(*values, **named).value

    def evaluate(self, *values: Any, **named: Any) -> Estimate:
        """The same, with its uncertainty."""
        given = dict(zip(self.variables, values, strict=False)) | named
        if len(values) + len(named) != len(self.variables) or set(given) != set(self.variables):
            raise SettingError(f"{self} takes one array for each of {', '.join(self.variables)}.")
        function = self._function
        points = as_points(self.variables, torch.from_numpy(np.zeros(len(given))), given, ())
        return reshaped(estimated([function.expression], array(points), function.values, function.spread))

    def table(self, points: int | None = None) -> LookupTable:
        """The subfunction at `points` evenly spaced values of each variable, over the data's range."""
        size = len(self.variables)
        if points is None:
            points = min(DEFAULT_BREAKPOINTS[min(size, 4) - 1], max(2, int(MAX_ENTRIES ** (1 / size))))
        if not isinstance(points, Integral) or points < 2 or int(points) ** size > MAX_ENTRIES:
            raise SettingError(
                f"points is {points!r}. For {self}, give a whole number from 2 to "
                f"{int(MAX_ENTRIES ** (1 / size) + 1e-6):,}."
            )
        axes = tuple(np.linspace(low, high, points) for low, high in self._function.ranges)
        found = self.evaluate(*np.meshgrid(*axes, indexing="ij"))
        labels = tuple(describe_variable(self._function.labels, name) for name in self.variables)
        return LookupTable(self.name, self.variables, labels, axes, found.value, found.deviation)

    @property
    def _function(self) -> FittedFunction:
        given = self._parameters
        return _block_of(given, self.variables) if isinstance(given, Parameters) else given
