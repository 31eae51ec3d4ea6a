"""What each component contributes to an equation's rows."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchlpv.detection.search.components import Component
from torchlpv.equations import Equation
from torchlpv.equations.segment import real_rows
from torchlpv.kernels.terms import Factor, Term, outer


def component_rows(
    equation: Equation, signals: Tensor, components: Sequence[Component], factors: Sequence[Tensor] | None
) -> Tensor:
    """(R, Σ sizes), with `signals` in place of the equation's own, whitened by each segment's `factors`.

    A pair gets the difference of f between its two records, which is exact at any size of perturbation.
    """
    if not components:
        return signals.new_zeros(equation.size, 0)
    terms = list(dict.fromkeys(component.term for component in components))
    parts = zip(equation.segments, equation.split(equation.trajectory), equation.split(signals), strict=True)
    rows = signals.new_empty(sum(term.size for term in terms), equation.size)
    pieces = rows.split([segment.size for segment in equation.segments], 1)
    order = equation.variables.na + 1
    driven = [max(term.variables, default=0) >= order for term in terms for _ in range(term.size)]
    for i, (segment, points, own) in enumerate(parts):
        if equation.directions is None:
            values = term_values(terms, own)
        else:
            both = term_values(
                terms, torch.cat([points + equation.reach * own, points - equation.reach * own])
            )
            values = (both[: len(own)] - both[len(own) :]) / (2 * equation.reach)
        spectrum = segment.spectrum(values)
        if equation.held:
            spectrum[:, driven] *= values.new_tensor(segment.hold_gain(order))[:, None]
        local = segment.project(real_rows(spectrum))
        pieces[i].copy_((local if factors is None else whiten(factors[i], local)).T)
    by_term = dict(zip(terms, rows.split([term.size for term in terms]), strict=False))
    return torch.cat([c.root.T @ by_term[c.term] for c in components]).T


def term_values(terms: Sequence[Term], points: Tensor) -> Tensor:
    """(T, Σ sizes): every term's basis at the points."""
    bases: dict[Factor, Tensor] = {}
    columns = [points[:, :0]]
    for term in terms:
        for factor in term.factors:
            if factor not in bases:
                bases[factor] = factor.basis(points[:, factor.variable])
        columns.append(
            outer([bases[f] for f in term.factors]) if term.factors else points.new_ones(len(points), 1)
        )
    return torch.cat(columns, 1)


def whiten(factor: Tensor, rows: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(factor, rows, upper=False)


def whiten_all(factors: Sequence[Tensor], rows: Tensor) -> Tensor:
    """(R, columns) → the same, each segment's rows divided by the Cholesky factor of their covariance."""
    parts = rows.split([len(factor) for factor in factors])
    return torch.cat([whiten(factor, part) for factor, part in zip(factors, parts, strict=True)])
