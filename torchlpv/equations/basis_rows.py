"""What each basis function of f contributes to an equation's rows."""

from collections.abc import Sequence

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.bases import Basis
from torchlpv.equations.equation import Equation
from torchlpv.equations.segment import real_rows


def basis_rows(
    equation: Equation, signals: Float[Tensor, "points variables"], parts: Sequence[tuple[Basis, Tensor]]
) -> Float[Tensor, "rows columns"]:
    """The rows of `term.basis @ weights` for each (term, weights) of `parts`, side by side.

    `signals` replace the equation's own. A pair gets the difference of f between its two records, which is
    exact at any size of perturbation.
    """
    if not parts:
        return signals.new_zeros(equation.size, 0)
    variables, step = equation.variables, equation.reach * signals
    sides = [signals] if equation.directions is None else [equation.trajectory + s * step for s in (1, -1)]
    points, shared = torch.cat([side.T for side in sides], 1).T, dict[object, Tensor]()
    widths = dict.fromkeys((term for term, _ in parts), 0)
    for term, weights in parts:
        widths[term] += weights.shape[1]
    # A term is transformed in its own basis or in its weights', whichever has fewer columns.
    whole = [term for term in widths if term.size <= widths[term]]
    blocks = [*((term, None) for term in whole), *(part for part in parts if part[0].size > widths[part[0]])]
    sizes = [term.size if weights is None else weights.shape[1] for term, weights in blocks]
    values = points.new_empty(sum(sizes), len(points))
    for (term, mixing), place in zip(blocks, values.split(sizes), strict=True):
        basis = term.basis(points, (), shared).T
        place.copy_(basis if mixing is None else mixing.T @ basis)
    if len(sides) > 1:
        values = (values[:, : len(signals)] - values[:, len(signals) :]) / (2 * equation.reach)
    # A held input's steps reach the rows with the dead time of the term's last input.
    last = [variables.each[max(term.variables, default=0)] for term, _ in blocks]
    driven: dict[float, list[int]] = {}
    for column, each in enumerate(each for each, size in zip(last, sizes, strict=True) for _ in range(size)):
        if equation.held and each.role == "input":
            driven.setdefault(each.delay * equation.fs, []).append(column)
    rows = []
    for segment, local in zip(equation.segments, equation.split(values.T), strict=True):
        spectrum = segment.spectrum(local)
        for delay, columns in driven.items():
            spectrum[:, columns] *= spectrum.new_tensor(segment.hold_gain(variables.na + 1, delay))[:, None]
        rows.append(segment.project(real_rows(spectrum)).T)
    done = torch.cat(rows, 1).split(sizes)
    by_term, others = dict(zip(whole, done, strict=False)), iter(done[len(whole) :])
    return torch.cat([w.T @ by_term[term] if term in by_term else next(others) for term, w in parts]).T
