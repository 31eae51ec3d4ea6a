"""A model's f, laid out for the compiled code."""

import numpy as np
from torch import Tensor

from torchlpv.bases import Factor, Power
from torchlpv.model.function import runs
from torchlpv.model.parameters import Parameters
from torchlpv.model.simulation import compiled


def array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().double().numpy()


class Field:
    """f at single points, some hundred times faster than through torch. It copies the weights."""

    def __init__(self, parameters: Parameters) -> None:
        self.centre, self.scale = array(parameters.centre), array(parameters.scale)
        self.target_scales = np.array(parameters.target_scales or [parameters.target_scale])
        self.tables = _tables(parameters)
        splines = (sum(not isinstance(f, Power) for f in term.factors) for term in parameters.terms)
        count, factors = 4 ** max(splines, default=0), len(self.tables.factors)
        self.workspace = compiled.Workspace(
            np.zeros((factors, 4)), np.zeros(factors, np.int64), np.zeros(count), np.zeros(count, np.int64)
        )

    def __call__(self, point: np.ndarray) -> np.ndarray:
        """(variables,) → (outputs,), both in the user's units."""
        standard = np.append((point - self.centre) / self.scale, self.target_scales)
        compiled.evaluate(standard, len(point), self.tables, self.workspace)
        return self.target_scales * standard[len(point) :]


def _tables(parameters: Parameters) -> compiled.Tables:
    numbers: dict[Factor, int] = {}
    terms = []
    members: list[tuple[int, int]] = []
    weights = array(parameters.weights).copy()
    outputs = [
        o for o, count in enumerate(parameters.counts or [len(parameters.terms)]) for _ in range(count)
    ]
    for (term, run), output in zip(runs(parameters), outputs, strict=True):
        if not weights[run].any():  # a term that only widens the bands
            continue
        terms.append(
            (run.start, len(members), len(members) + len(term.factors), len(parameters.variables) + output)
        )
        stride = term.size
        for factor in term.factors:
            stride //= factor.size
            members.append((numbers.setdefault(factor, len(numbers)), stride))
    factors, origins, pieces, first = [], [np.zeros(0)], [np.zeros((0, 4, 4))], [np.zeros(0, np.int64)]
    for factor in numbers:
        if isinstance(factor, Power):
            factors.append((factor.variable, factor.degree, 0, 0))
        else:
            factors.append((factor.variable, -1, sum(map(len, origins)), len(factor.origins)))
            origins.append(factor.origins)
            pieces.append(factor.pieces)
            first.append(factor.first)
    return compiled.Tables(
        np.array(factors, np.int64).reshape(-1, 4),
        np.array([f.limits if isinstance(f, Power) else (0, 0) for f in numbers], float).reshape(-1, 2),
        np.concatenate(origins),
        np.ascontiguousarray(np.concatenate(pieces)),
        np.concatenate(first).astype(np.int64),
        np.array(terms, np.int64).reshape(-1, 4),
        np.array(members, np.int64).reshape(-1, 2),
        weights,
    )
