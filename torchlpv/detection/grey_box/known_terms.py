"""One equation's known terms as components of the search, with their inner parameters fitted to its rows."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.detection.components.expansion import Choice, Component, Expansion
from torchlpv.detection.grey_box.starts import refined, scanned
from torchlpv.equations.basis_rows import basis_rows
from torchlpv.errors import SettingError
from torchlpv.expressions.graph import Expression, parameter
from torchlpv.expressions.text import write
from torchlpv.inference.gauss_helmert import Weighting
from torchlpv.inference.gaussian import whiten_all
from torchlpv.model.weighted_terms import array

# A shift is looked for at these quantiles of the variables.
LANDMARKS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)


class KnownTerms:
    """The `shapes` of an equation's known terms. `inner` lists the parameters inside them."""

    def __init__(self, weighting: Weighting, shapes: Sequence[Expression], names: Sequence[str]) -> None:
        self.weighting, self.names = weighting, names
        self.shapes = [shape for shape in shapes if shape.variables]
        self.inner = sorted({i for shape in self.shapes for i in shape.parameters})
        equation = weighting.equation
        self._units = tuple(equation.centre.tolist()), tuple(equation.scale.tolist())

    def values(self, rest: Choice, start: np.ndarray | None = None) -> np.ndarray:
        """The likeliest inner parameters beside the `rest` of f, with every term's coefficient free."""
        if not self.inner:
            return np.zeros(0)
        weighting, equation = self.weighting, self.weighting.equation
        prior = Expansion.zero(rest, weighting.target).prior_rows(equation, weighting.signals)
        left, sizes, _ = np.linalg.svd(self._whitened(prior), full_matrices=False)
        removed = 1 - (1 + sizes**2) ** -0.5

        def beside_rest(rows: np.ndarray) -> np.ndarray:
            """The rows whitened once more, with the rest of f under its prior counted as noise."""
            return rows - left @ (removed[:, None] * (left.T @ rows))

        target = beside_rest(self._whitened(weighting.target[:, None]))[:, 0]
        one = equation.scale.new_ones(1, 1)

        def residuals(trials: np.ndarray) -> np.ndarray:
            terms = [[self._term(shape, each) for shape in self.shapes] for each in trials.T]
            places = {term: i for i, term in enumerate(dict.fromkeys(x for each in terms for x in each))}
            rows = beside_rest(
                self._whitened(basis_rows(equation, weighting.signals, [(x, one) for x in places]))
            )
            rows /= np.linalg.norm(rows, axis=0) + 1e-300
            found = np.full((len(target), len(terms)), np.nan)
            for i, columns in enumerate(rows[:, [places[term] for term in each]] for each in terms):
                if np.isfinite(columns).all():
                    found[:, i] = target - columns @ np.linalg.lstsq(columns, target, rcond=1e-9)[0]
            return found

        if start is not None:
            return refined(residuals, start)
        inside = sorted({j for shape in self.shapes if shape.parameters for j in shape.variables})
        points = array(equation.centre + equation.scale * weighting.points)[:, inside]
        return scanned(residuals, len(self.inner), np.quantile(points, LANDMARKS, axis=0).ravel().tolist())

    def terms(self, values: np.ndarray) -> dict[Expression, ClosedForm]:
        """Each shape as a term, with these values of the inner parameters."""
        return {shape: self._term(shape, values) for shape in self.shapes}

    def components(self, values: np.ndarray) -> list[Component]:
        """Each term and its derivatives in its inner parameters, scaled to a standard deviation of 1."""
        found, points = {}, self.weighting.points
        for shape in self.shapes:
            for part in (shape, *(shape.derivative(parameter(i)) for i in shape.parameters)):
                term = self._term(part, values)
                spread = term.basis(points).std().item()
                if 0 < spread < np.inf:
                    found[term] = Component(term, points.new_full((1, 1), 1 / spread))
                elif part is shape:
                    text = write(shape, self.weighting.equation.variables.names, self.names)
                    fault = "constant" if spread == 0 else "undefined or infinite"
                    raise SettingError(
                        f"The known term {text} is {fault} on the data. Check it against the signals' "
                        "ranges, with abs() under a root or a logarithm. An input's derivatives need "
                        "hold=False."
                    )
        return list(found.values())

    def _term(self, shape: Expression, values: np.ndarray) -> ClosedForm:
        given = dict(zip(self.inner, values.tolist(), strict=True))
        numbers = [given.get(i, 0.0) for i in range(len(self.names))]
        return ClosedForm(shape.substituted("parameter", numbers), *self._units, known=True)

    def _whitened(self, rows: Tensor) -> np.ndarray:
        with torch.no_grad():
            return array(whiten_all(self.weighting.factors, rows))
