"""f as a sum of components, each a Gaussian process in a finite basis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import log

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.bases import Basis
from torchlpv.detection.components.patterns import Kind, kind_of
from torchlpv.equations import Equation
from torchlpv.equations.basis_rows import basis_rows

# Log amplitudes are normal with this deviation, about these: a linear term as large as f, the others smaller.
AMPLITUDE_SPREAD = 2.0
LINEAR_AMPLITUDE, NONLINEAR_AMPLITUDE = 0.0, log(0.3)
# In nats: integrating over an amplitude, and the odds against one component among the many of its kind.
LINEAR_COST, MONOMIAL_COST, SPLINE_COST = 1.2, 2.2, 2.7


@dataclass(frozen=True, eq=False)
class Component:
    """One Gaussian process in f: amplitude · term.basis(p) @ root @ w, where w is standard normal."""

    term: Basis
    root: Float[Tensor, "functions size"]
    lengthscales: Mapping[int, float] = field(default_factory=dict)  # near the middle, of each spline factor

    @cached_property
    def size(self) -> int:
        return self.root.shape[1]

    @cached_property
    def kind(self) -> Kind:
        return kind_of(self.term)

    @cached_property
    def typical(self) -> float:
        """The log amplitude that the prior expects."""
        return NONLINEAR_AMPLITUDE if self.term.nonlinear else LINEAR_AMPLITUDE

    @cached_property
    def cost(self) -> float:
        """The prior odds against having this component at all, in nats."""
        if self.lengthscales:
            return SPLINE_COST
        return MONOMIAL_COST if self.term.nonlinear else LINEAR_COST


# Components with their log amplitudes: a Gaussian prior on f.
Choice = Mapping[Component, float]


def column_scales(choice: Choice, like: Tensor) -> Float[Tensor, " columns"]:
    """The amplitude of each of the components' columns."""
    return like.new_tensor([amplitude for c, amplitude in choice.items() for _ in range(c.size)]).exp()


def component_rows(
    equation: Equation, signals: Float[Tensor, "points variables"], components: Sequence[Component]
) -> Float[Tensor, "rows columns"]:
    """What each of the components' weights adds to the rows, with `signals` for the equation's own."""
    return basis_rows(equation, signals, [(component.term, component.root) for component in components])


@dataclass(frozen=True, eq=False)
class Expansion:
    """One f: its `components`, their log `amplitudes`, and their `weights`, amplitudes included."""

    components: tuple[Component, ...]
    amplitudes: tuple[float, ...]
    weights: Float[Tensor, " columns"]

    @staticmethod
    def zero(choice: Choice, like: Tensor) -> "Expansion":
        """The prior's mean."""
        return Expansion(tuple(choice), tuple(choice.values()), 0 * column_scales(choice, like))

    @cached_property
    def choice(self) -> dict[Component, float]:
        return dict(zip(self.components, self.amplitudes, strict=True))

    def by_term(self, weights: Tensor | None = None) -> dict[Basis, Tensor]:
        """The weights, or any matrix with a row for each, in the terms' own bases."""
        merged: dict[Basis, Tensor] = {}
        parts = (self.weights if weights is None else weights).split([c.size for c in self.components])
        for component, part in zip(self.components, parts, strict=False):
            merged[component.term] = merged.get(component.term, 0) + component.root @ part
        return merged

    def gradient(self, points: Float[Tensor, "points variables"]) -> Float[Tensor, "points variables"]:
        """The LPV coefficients."""
        slopes, shared = torch.zeros_like(points), dict[object, Tensor]()
        for term, weights in self.by_term().items():
            for j in term.variables:
                slopes[:, j] += term.basis(points, (j,), shared) @ weights
        return slopes

    def rows(self, equation: Equation, signals: Tensor) -> Float[Tensor, " rows"]:
        """f's side of the equation."""
        parts = [(term, weights[:, None]) for term, weights in self.by_term().items()]
        return basis_rows(equation, signals, parts).sum(1)

    def prior_rows(self, equation: Equation, signals: Tensor) -> Float[Tensor, "rows columns"]:
        """A square root of the prior covariance of those rows."""
        return component_rows(equation, signals, self.components) * column_scales(self.choice, signals)
