"""Expressions at many points at once, with their derivatives in the parameters."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import sparse

from torchlpv.expressions.graph import Expression, node_values, nodes_of


def values_at(expressions: Sequence[Expression], points: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """(T, expressions): the values at the `points` (T, variables)."""
    with np.errstate(all="ignore"):
        values = node_values(nodes_of(expressions), points.T, parameters)
    found = np.empty((len(points), len(expressions)))
    for column, expression in zip(found.T, expressions, strict=True):
        column[:] = values[expression]
    return found


def parameter_slopes(expression: Expression, points: np.ndarray, parameters: np.ndarray) -> sparse.csr_array:
    """(T, parameters): the derivatives at the `points` (T, variables). One that is undefined counts as 0."""
    gradient = {leaf: slope for leaf, slope in expression.gradient.items() if leaf.operation != "variable"}
    slopes = np.nan_to_num(values_at(list(gradient.values()), points, parameters), posinf=0.0, neginf=0.0)
    columns, entries = [np.zeros((len(points), 0), int)], [np.zeros((len(points), 0))]
    for leaf, slope in zip(gradient, slopes.T, strict=True):
        if leaf.operation == "parameter":
            columns.append(np.full((len(points), 1), leaf.value))
            entries.append(slope[:, None])
        else:
            arguments = torch.from_numpy(values_at(leaf.arguments, points, parameters))
            places, factors = leaf.value.local(arguments.unbind(1))
            columns.append(places.numpy())
            entries.append(slope[:, None] * factors.numpy())
    width = sum(part.shape[1] for part in columns)
    starts = width * np.arange(len(points) + 1)
    return sparse.csr_array(
        (np.hstack(entries).ravel(), np.hstack(columns).ravel(), starts), (len(points), len(parameters))
    )


def constants_and_slopes(
    expressions: Sequence[Expression], parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For expressions of the parameters alone: their values (n,) and their derivatives (n, parameters)."""
    nowhere, slopes = np.zeros((1, 0)), np.zeros((len(expressions), len(parameters)))
    for row, expression in zip(slopes, expressions, strict=True):
        places = [leaf.value for leaf in expression.gradient]
        row[places] = values_at(list(expression.gradient.values()), nowhere, parameters)[0]
    return values_at(expressions, nowhere, parameters)[0], slopes
