"""Forms as expressions, whose parameters are the forms' fitted numbers."""

from math import exp, pi, remainder

from torchlpv.expressions.graph import ONE, ZERO, Expression, apply, number, parameter, variable
from torchlpv.formulas.search.grammar import Atom, Factor, Product, Summand


def atom_expression(atom: Atom, is_positive: bool) -> Expression:
    """The atom's expression. Unless its variable `is_positive`, a root or a logarithm takes abs() of it."""
    x = variable(atom.variable)
    if atom.kind == "x":
        return x
    if atom.kind == "inverse":
        return 1 / x
    return apply(atom.kind, apply("abs", x) if atom.kind in ("sqrt", "log") and not is_positive else x)


class FormWriter:
    """Writes summands as expressions, and gathers their parameters' `values` and natural `sizes`."""

    def __init__(self, positive: set[int]) -> None:
        self.values: list[float] = []
        self.sizes: list[float] = []
        self._positive = positive
        # Each factor that has been written, with the sign that it gives to a coefficient.
        self._factors: dict[Factor, tuple[Expression, int]] = {}

    def summand(self, summand: Summand, coefficient: float) -> Expression:
        place = len(self.values)
        first = self._number(coefficient, abs(coefficient))
        parts = self._powers(summand.atoms)
        for factor in summand.factors:
            if factor not in self._factors:
                self._factors[factor] = (
                    (self._power_law(factor), 1) if _is_power_law(factor) else self._factor(factor)
                )
            expression, sign = self._factors[factor]
            parts.append(expression)
            self.values[place] *= sign
        return _product(first, parts)

    def _number(self, value: float, size: float, free: bool = True) -> Expression:
        """A new parameter or, unless it is `free`, the number itself."""
        if not free:
            return number(value)
        self.values.append(value)
        self.sizes.append(size)
        return parameter(len(self.values) - 1)

    def _powers(self, atoms: Product) -> list[Expression]:
        """Each distinct atom to its power, with the plain variables first."""
        found = []
        for atom in sorted(set(atoms), key=lambda atom: (atom.kind != "x", atom)):
            if atom.kind == "inverse":
                found.append(1 / variable(atom.variable) ** atoms.count(atom))
            else:
                found.append(atom_expression(atom, atom.variable in self._positive) ** atoms.count(atom))
        return found

    def _factor(self, given: Factor) -> tuple[Expression, int]:
        """The factor with its first slope positive where its parity allows, and the sign that this takes."""
        function, argument = given.function, ZERO
        is_flipped = function.parity != 0 and given.values[0] < 0
        terms = zip(given.features, given.values, given.free, strict=False)
        for feature, value, free in sorted(terms, key=lambda term: not term[0]):  # The shift comes last.
            value = -value if is_flipped else value
            if function.kind == "wave" and not feature:
                value = remainder(value, 2 * pi)
            size = abs(value) if feature else max(abs(value), 1.0)
            argument = argument + _product(self._number(value, size, free), self._powers(feature))
        exponent = self._number(given.values[-1], 1.0, given.free[-1]) if function.exponents else ZERO
        expression = function.expression.substituted("variable", [argument, exponent])
        return expression, function.parity if is_flipped else 1

    def _power_law(self, given: Factor) -> Expression:
        """exp(p log x + c) as C xᵖ, or the logistic function of the same as 1 / (1 + C xᵖ)."""
        power = ONE
        terms = zip(given.features, given.values, given.free, strict=False)
        for feature, value, free in sorted(terms, key=lambda term: bool(term[0])):  # C comes first.
            if feature:
                (base,) = atom_expression(feature[0], feature[0].variable in self._positive).arguments
                power = power * base ** self._number(value, 1.0, free)
            else:
                scale = exp(min(value, 700.0))
                power = power * self._number(scale, scale, free)
        return power if given.function.name == "exp" else 1 / (1 + power)


def _is_power_law(factor: Factor) -> bool:
    """Whether it takes the exponential of a sum of logarithms."""
    kinds = ([atom.kind for atom in feature] for feature in factor.features)
    return factor.function.name in ("exp", "logistic") and all(each in ([], ["log"]) for each in kinds)


def _product(first: Expression, parts: list[Expression]) -> Expression:
    """The product, with the parts that are reciprocals last, as divisions."""
    reciprocals = [x for x in parts if x.operation == "divide" and x.arguments[0] == ONE]
    for part in parts:
        if part not in reciprocals:
            first = first * part
    for part in reciprocals:
        first = first / part.arguments[1]
    return first
