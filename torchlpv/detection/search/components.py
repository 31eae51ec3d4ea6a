"""The parts that f may be a sum of. Each is a Gaussian process whose amplitude the evidence sets."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, permutations
from math import log

import torch
from torch import Tensor

from torchlpv.detection.search.patterns import Shape
from torchlpv.detection.search.spline_priors import Axis, Rung, product_root
from torchlpv.equations import Equation
from torchlpv.kernels import Kernel
from torchlpv.kernels.terms import Power, Term

# Lengthscales in factors of two are fine enough. The evidence picks among them, and may sum several.
SINGLE_RUNGS = (
    Rung(2.0),
    Rung(1.0),
    Rung(0.5),
    Rung(0.25),
    Rung(0.8, True),
    Rung(0.4, True),
    Rung(0.15, True),
)
OPENING_RUNGS = (Rung(1.0), Rung(0.4, True))
PRODUCT_RUNGS = (Rung(2.0), Rung(0.8))
COARSE_RUNGS, BLOCK_RUNGS = (Rung(2.0),), (Rung(1.2), Rung(0.6))
# Friction steps where the velocity changes sign, over about these many of its standard deviations.
STEP_WIDTHS = (0.02, 0.15)
# Knots on each axis, and the most functions kept, by what the spline is multiplied with.
SINGLE, SCALED, SURFACE = (40, 40), (12, 12), (6, 20)
COARSE_BLOCK = {2: (6, 20), 3: (4, 48)}
WHOLE_BLOCK = {2: (12, 64), 3: (6, 120)}
# A larger block gets no fine three-way surfaces.
LARGEST_RICH_BLOCK = 4
# Above this many variables, products of three are left out.
MOST_FOR_TRIPLES = 12
# With more variables kept than this, only their blocks get surfaces.
MOST_FOR_SURFACES = 6

# Log amplitudes are normal with this deviation, about these: a linear term as large as f, the others smaller.
AMPLITUDE_SPREAD = 2.0
LINEAR_AMPLITUDE, NONLINEAR_AMPLITUDE = 0.0, log(0.3)
# In nats: integrating over an amplitude, and the odds against one part among the many of its kind.
LINEAR_COST, MONOMIAL_COST, SPLINE_COST = 1.2, 2.2, 2.7


@dataclass(frozen=True, eq=False)
class Component:
    """amplitude · term.basis(p) @ root @ w, with w standard normal."""

    term: Term
    root: Tensor  # (term.size, size)
    lengthscales: Mapping[int, float] = field(default_factory=dict)  # near the middle, of each spline factor

    @property
    def size(self) -> int:
        return self.root.shape[1]

    @property
    def typical(self) -> float:
        """The log amplitude that the prior expects."""
        return NONLINEAR_AMPLITUDE if self.term.nonlinear else LINEAR_AMPLITUDE

    @property
    def cost(self) -> float:
        return SPLINE_COST if self.lengthscales else MONOMIAL_COST if self.term.nonlinear else LINEAR_COST


class Catalogue:
    """The components for one standardised equation. Asking twice gives the same objects."""

    def __init__(self, equation: Equation, kernel: Kernel, lengthscales: Mapping[int, float]) -> None:
        self.lengthscales = lengthscales
        self.live = [j for j, column in enumerate(equation.signals.T) if column.max() > column.min()]
        middles = (-equation.centre / equation.scale).tolist()
        self.axes = {
            j: Axis(
                j, equation.trajectory[:, j], middles[j] if equation.variables.layout[j][1] else 0.0, kernel
            )
            for j in self.live
        }
        self._velocity = [j for j in self.live if j == 1 and equation.variables.na and j not in lengthscales]
        self._one = equation.scale.new_ones(1, 1)
        self._made: dict[object, Component] = {}
        self.constant = [self.monomial()] if equation.directions is None else []

    def monomial(self, *variables: int) -> Component:
        """The product of these variables, which may repeat."""
        term = Term(tuple(Power(j, variables.count(j)) for j in sorted(set(variables))))
        return self._made.setdefault(term, Component(term, self._one))

    def linear(self, variables: Iterable[int] | None = None) -> dict[Component, float]:
        """The constant and these variables' linear terms, each at its typical log amplitude."""
        lines = [self.monomial(j) for j in (self.live if variables is None else sorted(variables))]
        return dict.fromkeys(self.constant + lines, LINEAR_AMPLITUDE)

    def opening(self) -> list[Component]:
        """A small set, for the rounds that first find the noise."""
        singles = (c for j in self.live for c in self._splines([j], [], OPENING_RUNGS, SINGLE, True))
        return _distinct(self.linear(), self._monomials(), singles, self._steps())

    def full(self, shape: Shape) -> list[Component]:
        """Every component of one or two variables, and surfaces among the variables that `shape` keeps."""
        parts = [self.opening(), *(self._splines([j], [], SINGLE_RUNGS, SINGLE, True) for j in self.live)]
        for i, j in permutations(self.live, 2):
            parts.append(self._splines([i], [j], PRODUCT_RUNGS, SCALED, True))
            if i < j:
                parts.append(self._splines([i, j], [], PRODUCT_RUNGS[:1], SURFACE, True))
        for count in (2, 3) if len(shape.kept) <= MOST_FOR_SURFACES else ():
            for group in combinations(sorted(shape.kept), count):
                parts.append(self._splines(group, [], COARSE_RUNGS, COARSE_BLOCK[count], False))
        for block in shape.blocks:
            for count in (2, 3) if len(block) <= LARGEST_RICH_BLOCK else (2,):
                for group in combinations(block, count):
                    parts.append(self._splines(group, [], BLOCK_RUNGS, WHOLE_BLOCK[count], False))
        return _distinct(*parts)

    def _monomials(self) -> Iterator[Component]:
        for i in self.live:
            for j in self.live:
                yield from (self.monomial(i, j), self.monomial(i, i, j))
        if len(self.live) <= MOST_FOR_TRIPLES:
            yield from (self.monomial(*triple) for triple in combinations(self.live, 3))

    def _steps(self) -> Iterator[Component]:
        for j in self._velocity:
            for width in STEP_WIDTHS:
                axis, term = self.axes[j], Term((self.axes[j].spline(SINGLE[0]),))
                if (term, width) not in self._made:
                    self._made[term, width] = Component(term, axis.step(SINGLE[0], width), {j: width})
                yield self._made[term, width]

    def _splines(
        self,
        variables: Sequence[int],
        times: Sequence[int],
        rungs: Sequence[Rung],
        size: tuple[int, int],
        curved: bool,
    ) -> list[Component]:
        """A process in `variables`, multiplied by the variables `times`, at each rung."""
        (knots, limit), found = size, []
        factors = [self.axes[j].spline(knots) for j in variables] + [Power(j, 1) for j in times]
        term = Term(tuple(sorted(factors, key=lambda factor: factor.variable)))
        for rung in rungs:
            own = tuple(Rung(self.lengthscales[j]) if j in self.lengthscales else rung for j in variables)
            if (term, own) not in self._made:
                spectra = [
                    self.axes[j].spectrum(knots, r, curved) for j, r in zip(variables, own, strict=True)
                ]
                shortest = {j: r.shortest for j, r in zip(variables, own, strict=True)}
                self._made[term, own] = Component(term, product_root(spectra, limit), shortest)
            found.append(self._made[term, own])
        return [component for component in found if component.size]


def column_scales(choice: Mapping[Component, float], like: Tensor) -> Tensor:
    """(Σ sizes,): the amplitude of each column, from the components' log amplitudes."""
    return like.new_tensor([amplitude for c, amplitude in choice.items() for _ in range(c.size)]).exp()


def _distinct(*parts: Iterable[Component]) -> list[Component]:
    return list(dict.fromkeys(component for part in parts for component in part))


@dataclass(frozen=True, eq=False)
class Expansion:
    """A fitted f: its `components`, their log `amplitudes`, and their `weights`, amplitudes included."""

    components: tuple[Component, ...]
    amplitudes: tuple[float, ...]
    weights: Tensor

    @property
    def choice(self) -> dict[Component, float]:
        return dict(zip(self.components, self.amplitudes, strict=True))

    def by_term(self, weights: Tensor | None = None) -> dict[Term, Tensor]:
        """The weights, or any matrix with a row for each, in the terms' own bases."""
        merged: dict[Term, Tensor] = {}
        parts = (self.weights if weights is None else weights).split([c.size for c in self.components])
        for component, part in zip(self.components, parts, strict=False):
            merged[component.term] = merged.get(component.term, 0) + component.root @ part
        return merged

    def gradient(self, points: Tensor) -> Tensor:
        """(T, variables): the LPV coefficients."""
        slopes = torch.zeros_like(points)
        for term, weights in self.by_term().items():
            for j in term.variables:
                slopes[:, j] += term.basis(points, (j,)) @ weights
        return slopes
