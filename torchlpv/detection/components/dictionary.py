"""The components that the search may put into f: monomials, curves, a friction step, and surfaces."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from copy import copy
from itertools import combinations, combinations_with_replacement, permutations
from math import inf

from torchlpv.bases import Power, Term
from torchlpv.detection.components.expansion import LINEAR_AMPLITUDE, Component
from torchlpv.detection.components.patterns import Pattern
from torchlpv.detection.components.scheduling import is_scheduled
from torchlpv.detection.components.spline_priors import Lengthscale, SplineAxis, product_root
from torchlpv.equations import Equation
from torchlpv.kernels import Kernel, SquaredExponential

# Lengthscales in factors of two are fine enough. The evidence picks among them, and may sum several.
SINGLE_LENGTHSCALES = (
    Lengthscale(2.0),
    Lengthscale(1.0),
    Lengthscale(0.5),
    Lengthscale(0.25),
    Lengthscale(0.8, True),
    Lengthscale(0.4, True),
    Lengthscale(0.15, True),
)
# The initial fit needs only a smooth curve and a sharp one.
BASIC_LENGTHSCALES = (Lengthscale(1.0), Lengthscale(0.4, True))
# Surfaces have many weights, so only smooth ones can be learned, and finer ones only within a block.
PRODUCT_LENGTHSCALES = (Lengthscale(2.0), Lengthscale(0.8))
COARSE_LENGTHSCALES, BLOCK_LENGTHSCALES = (Lengthscale(2.0),), (Lengthscale(1.2), Lengthscale(0.6))
# Friction steps where the speed changes sign, over about these many of its standard deviations.
STEP_WIDTHS = (0.01, 0.04, 0.15)
# Knots on each axis, and the most functions kept, by what the spline is multiplied with.
SINGLE, SCALED, SURFACE = (40, 40), (12, 12), (6, 20)
COEFFICIENT = (24, 20)
COARSE_BLOCK = {2: (6, 20), 3: (4, 48)}
WHOLE_BLOCK = {2: (12, 64), 3: (6, 120)}
LINKAGE, MOST_LINKS = (8, 32), 3
# A larger block gets no fine three-way surfaces.
LARGEST_RICH_BLOCK = 4
# Above this many variables, products of three are left out.
MOST_FOR_TRIPLES = 12
# With more variables kept than this, only their blocks get surfaces.
MOST_FOR_SURFACES = 6


class Dictionary:
    """The components for one standardised equation, with knots over all its data.

    Asking twice gives the same objects.
    """

    def __init__(
        self,
        equation: Equation,
        kernel: Kernel,
        lengthscales: Mapping[int, float],
        levels: Mapping[int, int],
        scheduling: Collection[int] = (),
    ) -> None:
        """An input on k `levels` shows k points of a curve, and so gets at most k functions.

        If there are `scheduling` variables, every component is linear in all the others together.
        """
        self.scheduling = frozenset(scheduling)
        self.lengthscales, self._kernel, self._levels = lengthscales, kernel, levels
        self.live = [j for j, column in enumerate(equation.signals.T) if column.max() > column.min()]
        middles = (-equation.centre / equation.scale).tolist()
        self.axes = {
            j: SplineAxis(
                j, equation.trajectory[:, j], middles[j] if each.order else 0.0, kernel, equation.scale[j]
            )
            for j, each in enumerate(equation.variables.each)
            if j in self.live
        }
        # Friction acts on the output's rate or, in an equation of the first order, on the output itself.
        self._speed = equation.variables.own.start + min(equation.variables.na, 1)
        self._standstill = middles[self._speed]
        self._one = equation.scale.new_ones(1, 1)
        self.is_plain = False
        self._ridges = True
        each = equation.variables.each
        self._positions = [j for j in self.live if each[j].role == "output" and each[j].order == 0]
        self._rates = [j for j in self.live if each[j].role == "output" and each[j].order == 1]
        self._made: dict[object, Component] = {}
        self.constant = [self.monomial()] if equation.directions is None else []

    def with_rates_of(self, equation: Equation) -> "Dictionary":
        """A held input's dictionary, with the same components and those of the input's derivatives too."""
        wider = Dictionary(equation, self._kernel, self.lengthscales, self._levels, self.scheduling)
        wider.axes, wider._made, wider.constant = wider.axes | self.axes, dict(self._made), self.constant
        return wider

    def plain(self, ridges: bool = False) -> "Dictionary":
        """The same with only its `basic` components and perhaps `ridges`. Surfaces extrapolate badly."""
        plain = copy(self)
        plain.is_plain, plain._ridges = True, ridges
        return plain

    def allows(self, component: Component) -> bool:
        """Whether f may hold it."""
        return True

    def may_ridge(self, variable: int) -> bool:
        """Whether a ridge may have this variable. The user's own kernel or lengthscale suits none."""
        given = variable in self.lengthscales or type(self._kernel) is not SquaredExponential
        fixed = not self._ridges or given or variable in self._levels or self.scheduling
        return not fixed and self.allows(self.monomial(variable, variable))

    def monomial(self, *variables: int) -> Component:
        """The product of these variables, which may repeat."""
        term = Term(tuple(Power(j, variables.count(j)) for j in sorted(set(variables))))
        return self._made.setdefault(term, Component(term, self._one))

    def linear(self, variables: Iterable[int] | None = None) -> dict[Component, float]:
        """The constant and these variables' linear terms, each at its typical log amplitude."""
        lines = [self.monomial(j) for j in (self.live if variables is None else sorted(variables))]
        return dict.fromkeys(self.constant + lines, LINEAR_AMPLITUDE)

    def basic(self) -> list[Component]:
        """A small set for the initial fit: all monomials, and two curves of each variable."""
        if self.scheduling:
            return self._scheduled(BASIC_LENGTHSCALES[:1], ())
        singles = (c for j in self.live for c in self._splines([j], [], BASIC_LENGTHSCALES, SINGLE, True))
        return _distinct(self.linear(), self._monomials(), singles, self._steps())

    def full(self, pattern: Pattern) -> list[Component]:
        """Every component of one or two variables, and surfaces among the variables that `pattern` keeps."""
        if self.is_plain:
            return self.basic()
        if self.scheduling:
            return self._scheduled(SINGLE_LENGTHSCALES, (*COARSE_LENGTHSCALES, *BLOCK_LENGTHSCALES))
        parts = [
            self.basic(),
            *(self._splines([j], [], SINGLE_LENGTHSCALES, SINGLE, True) for j in self.live),
        ]
        for i, j in permutations(self.live, 2):
            parts.append(self._splines([i], [j], PRODUCT_LENGTHSCALES, SCALED, True))
            if i < j:
                parts.append(self._splines([i, j], [], PRODUCT_LENGTHSCALES[:1], SURFACE, True))
        for count in (2, 3) if len(pattern.kept) <= MOST_FOR_SURFACES else ():
            for group in combinations(sorted(pattern.kept), count):
                parts.append(self._splines(group, [], COARSE_LENGTHSCALES, COARSE_BLOCK[count], False))
        for block in pattern.blocks:
            for count in (2, 3) if len(block) <= LARGEST_RICH_BLOCK else (2,):
                for group in combinations(block, count):
                    parts.append(self._splines(group, [], BLOCK_LENGTHSCALES, WHOLE_BLOCK[count], False))
        # A linkage's centrifugal and Coriolis forces: a surface of two positions, times two velocities.
        for group in combinations(self._positions, 2) if len(self._rates) <= MOST_LINKS else ():
            for rates in combinations_with_replacement(self._rates, 2):
                parts.append(self._splines(group, rates, BLOCK_LENGTHSCALES[:1], LINKAGE, False))
        return _distinct(*parts)

    def _scheduled(self, curves: Sequence[Lengthscale], surfaces: Sequence[Lengthscale]) -> list[Component]:
        """Monomials, `curves` and `surfaces` of the scheduling variables, alone or times another one."""
        signals = [j for j in self.live if j in self.scheduling]
        parts = [[x for x in self._monomials() if is_scheduled(x.term, self.scheduling)]]
        for times in [[], *([j] for j in self.live if j not in self.scheduling)]:
            parts += (self._splines([j], times, curves, COEFFICIENT, True) for j in signals)
            parts += (self._splines(x, times, surfaces, SURFACE, False) for x in combinations(signals, 2))
        return _distinct(self.linear(), *parts)

    def _monomials(self) -> Iterator[Component]:
        products = [product for i in self.live for j in self.live for product in ((i, j), (i, i, j))]
        products += combinations(self.live, 3) if len(self.live) <= MOST_FOR_TRIPLES else ()
        for product in products:
            if all(product.count(j) < self._levels.get(j, inf) for j in product):
                yield self.monomial(*product)

    def _steps(self) -> Iterator[Component]:
        """Steps of the speed at a standstill. Without them, smooth curves ring to make up the jump."""
        axis = self.axes.get(self._speed)
        if axis is None or axis.variable in self._levels:
            return
        for width in STEP_WIDTHS:
            if width not in self._made and (step := axis.step(self._standstill, width)):
                self._made[width] = Component(Term((step[0],)), step[1], {axis.variable: width})
            if width in self._made:
                yield self._made[width]

    def _splines(
        self,
        variables: Sequence[int],
        times: Sequence[int],
        lengths: Sequence[Lengthscale],
        size: tuple[int, int],
        curved: bool,
    ) -> list[Component]:
        """A process in `variables`, multiplied by the variables `times`, at each length."""
        knots, limit = size
        found = []
        factors = [self.axes[j].spline(knots) for j in variables] + [
            Power(j, times.count(j)) for j in set(times)
        ]
        term = Term(tuple(sorted(factors, key=lambda factor: factor.variable)))
        for length in lengths:
            own = tuple(
                Lengthscale(self.lengthscales[j]) if j in self.lengthscales else length for j in variables
            )
            if (term, own) not in self._made:
                spectra = [
                    self.axes[j].spectrum(knots, r, curved, self._levels.get(j))
                    for j, r in zip(variables, own, strict=True)
                ]
                shortest = {j: r.shortest for j, r in zip(variables, own, strict=True)}
                self._made[term, own] = Component(term, product_root(spectra, limit), shortest)
            found.append(self._made[term, own])
        return [component for component in found if component.size]


def _distinct(*parts: Iterable[Component]) -> list[Component]:
    return list(dict.fromkeys(component for part in parts for component in part))
