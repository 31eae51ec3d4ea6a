"""Single summands on a coarse grid of their inner parameters, from which fits start."""

from collections.abc import Iterator, Sequence
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from torchlpv.formulas.search.fits import FormFitter
from torchlpv.formulas.search.grammar import (
    FUNCTIONS,
    Atom,
    Factor,
    OuterFunction,
    Product,
    Summand,
    cost_of,
    factor,
    times,
)

# Slopes, in radians or units of the argument over the feature's spread.
WAVES = (0.35, 0.55, 0.8, 1.1, 1.45, 1.85, 2.3, 2.8, 3.4, 4.1, 5.0)
STEPS = (0.35, 0.6, 0.9, 1.3, 1.9, 2.8, 4.5, 8.0, 16.0, 35.0)
GROWTHS = (0.2, 0.45, 0.8, 1.3, 2.1, 3.5)
DECAYS = (6.0, 15.0, 50.0)
SHIFTED_STEPS, RIDGE_SLOPES = (0.8, 1.8, 5.0), (0.6, 1.2, 2.4)
# Where a shifted function is centred, and how far beyond the data a pole lies, as shares of the range.
CENTRES = (0.12, 0.25, 0.38, 0.5, 0.62, 0.75, 0.88)
DISTANCES = (0.003, 0.015, 0.05, 0.13, 0.3, 0.7, 1.8)
POWERS = (-2.5, -1.5, -0.6, 0.3, 0.65, 1.4, 1.8, 2.5, 3.5)
# The other variables' weights in a combination whose first has 1, in standard deviations.
RATIOS = {2: (-2.5, -1.0, -0.4, 0.4, 1.0, 2.5), 3: (-1.3, -0.5, 0.5, 1.3)}
RIDGE_FUNCTIONS = ("sin", "cos", "tanh", "exp", "cube", "saturation")
# About the nats that one more fitted number costs.
NUMBER_COST = 4.0


class Library:
    """Every monomial, and every factor times a few of them, with the `rows` that each gives."""

    def __init__(self, fitter: FormFitter) -> None:
        self.fitter = fitter
        self.atoms = [Atom(j, kind) for j in fitter.block for kind in self._kinds(j)]
        self.monomials = self._monomials()
        # What may join the argument of a factor.
        self.features = [x for x in self.monomials if len(x) < 3 and {a.kind for a in x} <= {"x"}]
        self.features += [(x,) for x in self.atoms if x.kind in ("abs", "inverse")]

        # The factors that stay finite, with their values at the nodes. The first `singles` have one variable.
        of_one = [each for j in fitter.block for each in self._of_one(j)]
        factors = [*of_one, *self._of_several()]
        values = np.array([self._values(each) for each in factors])
        is_finite = np.abs(values).max(1) < 1e150
        self.factors = [each for each, finite in zip(factors, is_finite, strict=True) if finite]
        self.values = values[is_finite]
        self.singles = int(is_finite[: len(of_one)].sum())

        # Factors of one kind differ only in their numbers, and so have the same cost.
        kinds: dict[tuple, int] = {}
        self.kinds = np.array([kinds.setdefault(each.key, len(kinds)) for each in self.factors])
        examples = dict(zip(self.kinds.tolist(), self.factors, strict=True))
        self.costs = np.array([self.cost(Summand((), (examples[i],))) for i in range(len(kinds))])[self.kinds]

        # An entry is a monomial, and the place of the factor that it multiplies, or −1 for none. The entries
        # of one group differ only in their numbers.
        self._entries = [(x, -1) for x in self.monomials]
        rows = [fitter.rows(np.array([fitter.product(x) for x in self.monomials]))]
        costs = [np.array([self.cost(Summand(x)) for x in self.monomials])]
        groups = [-1 - np.arange(len(self.monomials))]
        for n, multiplier in enumerate(self._multipliers()):
            count = self.singles if multiplier else len(self.factors)
            self._entries += [(multiplier, i) for i in range(count)]
            rows.append(self.rows_times(fitter.product(multiplier), count))
            costs.append(self.costs[:count] + self.cost(Summand(multiplier)) - self.cost(Summand()))
            groups.append(self.kinds[:count] + n * len(kinds))
        self.rows = unit(np.concatenate(rows))
        self.entry_costs = np.concatenate(costs)
        self.groups = np.concatenate(groups)

    def summand(self, entry: int) -> Summand:
        atoms, i = self._entries[entry]
        return Summand(atoms, (self.factors[i],) if i >= 0 else ())

    def cost(self, summand: Summand) -> float:
        """A first estimate of the nats that the summand takes, before its numbers are fitted."""
        numbers = 1 + sum(sum(each.free) for each in summand.factors)
        return cost_of((summand,), len(self.fitter.block)) + NUMBER_COST * numbers

    def rows_times(self, values: np.ndarray, count: int) -> np.ndarray:
        """The rows of the first `count` factors, each times these values."""
        return self.values[:count] @ (self.fitter.likelihood.operator * values[: self.fitter.count]).T

    def _kinds(self, j: int) -> tuple[str, ...]:
        """The kinds of atom for a variable. It gets a sine only if it may be an angle in radians."""
        span = self.fitter.upper[j] - self.fitter.lower[j]
        angles = ("sin", "cos") if 0.3 < span < 300 else ()
        return "x", "sqrt", *(("abs", "sign") if j in self.fitter.signed else ("log", "inverse")), *angles

    def _monomials(self) -> list[Product]:
        block = self.fitter.block
        plain = [tuple(map(Atom, x)) for n in range(4) for x in combinations_with_replacement(block, n)]
        high = [(Atom(j),) * n for j in block for n in (4, 5)]
        pairs = [times((a,), (b,)) for a, b in combinations_with_replacement(self.atoms, 2)]
        pairs = [x for x in pairs if [atom.kind for atom in x] != ["sqrt", "sqrt"] or x[0] != x[1]]
        drags = [times((Atom(j), Atom(j, "abs")), (Atom(i),)) for j in self.fitter.signed for i in block]
        singles = [(atom,) for atom in self.atoms]
        return list(dict.fromkeys([*plain, *high, *singles, *pairs, *drags, *self._quotients()]))

    def _quotients(self) -> Iterator[Product]:
        """Monomials up to the second degree, over another variable or its square, as in i² / y²."""
        for inverse in (atom for atom in self.atoms if atom.kind == "inverse"):
            others = [Atom(j) for j in self.fitter.block if j != inverse.variable]
            for degree, power in product((1, 2), repeat=2):
                for above in combinations_with_replacement(others, degree):
                    yield times(above, (inverse,) * power)

    def _multipliers(self) -> list[Product]:
        """The monomials that factors are tried with. The first is 1."""
        block = self.fitter.block
        degrees = range(3 if len(block) < 3 else 2)
        plain = [tuple(map(Atom, x)) for n in degrees for x in combinations_with_replacement(block, n)]
        return [*plain, *((x,) for x in self.atoms if x.kind == "sign" and len(block) < 3)]

    def _values(self, given: Factor) -> np.ndarray:
        count = self.fitter.count
        z = sum(
            a * self.fitter.product(x)[:count] for a, x in zip(given.values, given.features, strict=False)
        )
        return given.function.expression.evaluate((z, given.values[-1]))

    def _spread(self, features: Sequence[Product], weights: Sequence[float] = (1.0,)) -> tuple[float, ...]:
        """A weighted sum's lowest and highest value, its standard deviation, and its RMS."""
        values = np.dot(weights, [self.fitter.product(x)[: self.fitter.count] for x in features])
        density = self.fitter.likelihood.density
        deviation = np.sqrt(density @ (values - density @ values) ** 2) + 1e-150
        return values.min(), values.max(), deviation, np.sqrt(density @ values**2) + 1e-150

    def _of_one(self, j: int) -> Iterator[Factor]:
        """The factors of the variable `j` alone."""
        x, square, logarithm = (Atom(j),), (Atom(j), Atom(j)), (Atom(j, "log"),)
        low, high, deviation, _ = self._spread([x])
        for function in FUNCTIONS.values():
            yield from self._of_straight_argument(function, x)
        yield from self._growths_and_poles(x, thorough=True)
        yield from self._growths_and_poles(square, thorough=True)
        yield from self._growths_and_poles((Atom(j, "abs" if j in self.fitter.signed else "inverse"),), False)
        for power in POWERS:
            if power > 0 or j not in self.fitter.signed:
                yield factor(FUNCTIONS["exp"], (logarithm,), (power,))
        # Gaussian bumps, and Hill's functions.
        for slope, centre in product(SHIFTED_STEPS, _centres(low, high)):
            curvature = -((slope / deviation) ** 2) / 2
            yield factor(FUNCTIONS["exp"], (square, x), (curvature, -2 * curvature * centre))
            if j in self.fitter.positive:
                for power in (2 * slope, -2 * slope):
                    yield factor(FUNCTIONS["logistic"], (logarithm, ()), (power, -power * np.log(centre)))

    def _of_straight_argument(self, function: OuterFunction, x: Product) -> Iterator[Factor]:
        """A wave, a step or a homogeneous function of a x + b."""
        low, high, deviation, size = self._spread([x])
        signs = (1,) if function.parity else (1, -1)
        if function.kind == "wave":
            for slope, sign in product(WAVES, signs):
                yield factor(function, (x,), (sign * slope / deviation,))
        if function.kind == "step":
            for slope, sign in product(STEPS, signs):
                yield factor(function, (x,), (sign * slope / size,))
        if function.name == "sin":
            for slope, phase in product(WAVES, (0.4, 1.2, 2.0, 2.8)):
                rate = slope / deviation
                yield factor(function, (x, ()), (rate, phase - rate * (low + high) / 2))
        if function.name in ("tanh", "logistic", "saturation", "deadzone"):
            for slope, centre, sign in product(SHIFTED_STEPS, _centres(low, high), signs):
                rate = sign * slope / deviation
                yield factor(function, (x, ()), (rate, -rate * centre))
        if function.kind == "homogeneous" and function.name != "square":
            places = [low - 0.1 * (high - low), *_centres(low, high), high + 0.1 * (high - low)]
            for centre, sign, exponent in product(places, signs, function.endings):
                yield factor(function, (x, ()), (sign, -sign * centre, *exponent))

    def _growths_and_poles(self, feature: Product, thorough: bool) -> Iterator[Factor]:
        """Exponentials and functions with a pole. Unless `thorough`, only the plainest of each."""
        low, high, deviation, _ = self._spread([feature])
        # A quick decay only makes sense for a feature that is hardly ever negative.
        decays = (*GROWTHS, *DECAYS) if low > -deviation else GROWTHS
        for slope in (*GROWTHS, *(-decay for decay in decays)):
            for name in ("exp", "exp less one") if thorough else ("exp",):
                yield factor(FUNCTIONS[name], (feature,), (slope / deviation,))
        sides = ((low, -1), (high, 1))
        poles = [end + side * share * (high - low) for end, side in sides for share in DISTANCES]
        for function in FUNCTIONS.values():
            if function.kind == "pole" and (thorough or function.name == "reciprocal"):
                for pole, exponent in product(filter(None, poles), function.endings):
                    yield factor(function, (feature,), (-1 / pole, *exponent))

    def _of_several(self) -> Iterator[Factor]:
        """The factors of a weighted sum of two or three variables, and of a product of two."""
        block = self.fitter.block
        for group in (*combinations(block, 2), *(combinations(block, 3) if len(block) < 5 else ())):
            features = tuple((Atom(j),) for j in group)
            deviations = np.array([self._spread([x])[2] for x in features])
            for ratios in product(RATIOS[len(group)], repeat=len(group) - 1):
                yield from self._ridges(features, (np.array([1.0, *ratios]) / deviations).tolist())
            if len(group) == 2:
                yield from self._ridges((tuple(map(Atom, group)),), [1.0])
                yield from self._growths_and_poles(tuple(map(Atom, group)), False)

    def _ridges(self, features: tuple[Product, ...], weights: Sequence[float]) -> Iterator[Factor]:
        deviation = self._spread(features, weights)[2]
        for function in (FUNCTIONS[name] for name in RIDGE_FUNCTIONS):
            for slope in _ridge_slopes(function):
                yield factor(function, features, tuple(slope * x / deviation for x in weights))


def _centres(low: float, high: float) -> list[float]:
    return [low + share * (high - low) for share in CENTRES]


def _ridge_slopes(function: OuterFunction) -> Sequence[float]:
    if function.kind == "homogeneous":
        return (1.0,)
    return (-0.6, 0.6) if function.kind == "growth" else RIDGE_SLOPES


def unit(rows: np.ndarray) -> np.ndarray:
    """Rows of length 1, or of zeros where they are not finite."""
    return np.nan_to_num(rows / np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None], posinf=0.0, neginf=0.0)
