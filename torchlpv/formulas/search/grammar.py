"""What a closed form may be made of, and how many nats it takes to write one down.

A form is a sum of summands. A summand is a coefficient, times atoms such as y, |dy| or √u, times factors. A
factor is a function of a weighted sum of products of atoms, such as tanh(a u + b y + c) or 1 / (1 + a y²).
Equal factors in two summands share their parameters, which makes a quotient of sums.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import log, pi
from typing import Literal, NamedTuple

from torchlpv.expressions.graph import Expression, apply, variable

Z, P = variable(0), variable(1)


@dataclass(frozen=True, eq=False)
class OuterFunction:
    """An `expression` of its argument Z, and perhaps of an exponent P, which starts from `exponents`.

    Its `kind` says where to look for its parameters. A "homogeneous" function needs no scale in its argument,
    and a "growth" or a "pole" needs no shift there, since the summand's coefficient takes these up.
    """

    name: str
    expression: Expression
    cost: float
    kind: Literal["wave", "step", "growth", "pole", "homogeneous"]
    parity: int = 0  # 1 if it is even, −1 if it is odd
    exponents: tuple[float, ...] = ()

    @cached_property
    def slopes(self) -> tuple[Expression, Expression]:
        return self.expression.derivative(Z), self.expression.derivative(P)

    @property
    def endings(self) -> list[tuple[float, ...]]:
        """The starting values that may follow the argument's weights: each exponent, or nothing."""
        return [(exponent,) for exponent in self.exponents] or [()]

    @property
    def shifts(self) -> bool:
        """Whether a constant in its argument gives a new shape."""
        return self.kind not in ("growth", "pole")


# A cost is minus the logarithm of how often such a thing turns up in the laws of physics and engineering.
FUNCTIONS = {
    each.name: each
    for each in (
        OuterFunction("sin", apply("sin", Z), 2.0, "wave", -1),
        OuterFunction("cos", apply("cos", Z), 2.5, "wave", 1),
        OuterFunction("tanh", apply("tanh", Z), 2.0, "step", -1),
        OuterFunction("arctan", apply("arctan", Z), 3.0, "step", -1),
        OuterFunction("saturation", apply("saturation", Z), 2.7, "step", -1),
        OuterFunction("deadzone", apply("deadzone", Z), 3.0, "step", -1),
        OuterFunction("sinh", apply("sinh", Z), 3.5, "step", -1),
        OuterFunction("logistic", 1 / (1 + apply("exp", Z)), 3.0, "step"),
        OuterFunction("exp", apply("exp", Z), 2.0, "growth"),
        OuterFunction("exp less one", apply("exp", Z) - 1, 3.0, "growth"),
        OuterFunction("reciprocal", 1 / (1 + Z), 2.0, "pole"),
        OuterFunction("inverse square", 1 / (1 + Z) ** 2, 3.5, "pole"),
        OuterFunction("inverse root", 1 / apply("sqrt", 1 + Z), 3.5, "pole"),
        OuterFunction("root", apply("sqrt", 1 + Z), 3.5, "pole"),
        OuterFunction("log", apply("log", 1 + Z), 3.5, "pole"),
        OuterFunction("power", (1 + Z) ** P, 4.0, "pole", 0, (-1.5, 1.5)),
        OuterFunction("square", Z**2, 3.5, "homogeneous", 1),
        OuterFunction("cube", Z**3, 2.5, "homogeneous", -1),
        OuterFunction("abs", apply("abs", Z), 3.5, "homogeneous", 1),
        OuterFunction("signed square", Z * apply("abs", Z), 3.5, "homogeneous", -1),
        OuterFunction("ramp", apply("maximum", Z, 0.0), 3.0, "homogeneous"),
        OuterFunction("shifted power", apply("abs", Z) ** P, 4.5, "homogeneous", 1, (0.5, 1.5, 3.5)),
    )
}
ATOM_COSTS = {
    "x": 0.7,
    "abs": 2.0,
    "sign": 2.0,
    "sqrt": 2.5,
    "log": 2.7,
    "inverse": 2.7,
    "sin": 2.7,
    "cos": 3.2,
}
# One more summand, a shift in an argument, and a factor that another summand already has.
SUMMAND_COST, SHIFT_COST, SHARED_COST = 1.5, 1.2, 1.0
# Each further function of a variable within one summand, as in cos(y) tanh(a y).
COMPOUND_COST = 1.5
# The odds against any simple number. With it, they share about as much probability as all other numbers.
SNAP_COST = 1.2
# Numbers that a parameter may snap to, by their cost.
SIMPLE = {
    **{
        sign * x: 3.5
        for x in (6, 8, 10, 2.5, 0.1, 0.2, 0.25, 1 / 3, 2 / 3, pi, pi / 2, 2 * pi, pi / 180)
        for sign in (1, -1)
    },
    **{
        sign * x: cost
        for x, cost in ((1, 0.7), (2, 1.5), (0.5, 2.0), (3, 2.3), (4, 2.8), (1.5, 3.0), (5, 3.2))
        for sign in (1, -1)
    },
}


class Atom(NamedTuple):
    """One of `ATOM_COSTS` of one variable. A root and a logarithm are of its absolute value."""

    variable: int
    kind: str = "x"


Product = tuple[Atom, ...]


class Factor(NamedTuple):
    """The `function` of Σ values[i] · features[i]. A last value is the exponent. The `free` are fitted."""

    function: OuterFunction
    features: tuple[Product, ...]
    values: tuple[float, ...]
    free: tuple[bool, ...]

    @property
    def key(self) -> tuple:
        """What stays the same when its parameters are fitted."""
        fixed = tuple(0.0 if free else value for value, free in zip(self.values, self.free, strict=True))
        return self.function.name, self.features, fixed


class Summand(NamedTuple):
    atoms: Product = ()
    factors: tuple[Factor, ...] = ()

    @property
    def key(self) -> tuple:
        return self.atoms, tuple(sorted(factor.key for factor in self.factors))


Form = tuple[Summand, ...]


def factor(function: OuterFunction, features: tuple[Product, ...], values: tuple[float, ...]) -> Factor:
    """A factor whose numbers are all free, but for the scale of a homogeneous function's argument."""
    if function.kind != "homogeneous":
        return Factor(function, features, values, (True,) * len(values))
    scale = abs(values[0]) if function.name == "ramp" else values[0]
    values = (*(x / scale for x in values[: len(features)]), *values[len(features) :])
    return Factor(function, features, values, (False,) + (True,) * (len(values) - 1))


def factors_of(form: Form) -> list[Factor]:
    return list(dict.fromkeys(each for summand in form for each in summand.factors))


def variables_of(form: Form) -> set[int]:
    features = [feature for each in factors_of(form) for feature in each.features]
    return {atom.variable for atoms in (*(summand.atoms for summand in form), *features) for atom in atoms}


def key_of(form: Form) -> tuple:
    """What stays the same when the form's numbers are fitted."""
    return len(factors_of(form)), *sorted(summand.key for summand in form)


def exchanged(form: Form, replacements: dict[Factor, Factor]) -> Form:
    """The form with some of its factors replaced, in every summand that has them."""
    return tuple(Summand(x.atoms, tuple(replacements.get(each, each) for each in x.factors)) for x in form)


# What two atoms of one variable make together, where that is simpler.
_MERGED = {
    ("sign", "x"): ("abs",),
    ("abs", "sign"): ("x",),
    ("abs", "abs"): ("x", "x"),
    ("sign", "sign"): (),
    ("inverse", "x"): (),
}


@lru_cache(maxsize=1 << 14)
def times(first: Product, last: Product) -> Product:
    """The product of two products, in its simplest form."""
    atoms = sorted(first + last)
    for i, one in enumerate(atoms):
        for j, other in enumerate(atoms[i + 1 :], start=i + 1):
            if one.variable == other.variable and (one.kind, other.kind) in _MERGED:
                rest = (*atoms[:i], *atoms[i + 1 : j], *atoms[j + 1 :])
                return times(rest, tuple(Atom(one.variable, x) for x in _MERGED[one.kind, other.kind]))
    return tuple(atoms)


def cost_of(form: Form, variables: int) -> float:
    """The nats that the form takes without its free numbers, in a block of that many variables."""
    factors, choice = factors_of(form), log(variables)
    cost = SHARED_COST * (sum(len(summand.factors) for summand in form) - len(factors))
    cost += sum(SUMMAND_COST + _product_cost(summand.atoms, choice) for summand in form)
    cost += COMPOUND_COST * sum(map(_compounds, form))
    for each in factors:
        cost += each.function.cost - ATOM_COSTS["x"]
        cost += sum(_product_cost(x, choice) if x else SHIFT_COST for x in each.features)
        snapped = [x for x, free in zip(each.values, each.free, strict=True) if not free]
        if each.function.kind == "homogeneous":
            del snapped[0]  # Its first weight is always ±1, which costs nothing.
        cost += sum(SNAP_COST + SIMPLE[x] for x in snapped)
    return cost


def _compounds(summand: Summand) -> int:
    """How many of its factors have a variable that already is inside another function."""
    seen = {atom.variable for atom in summand.atoms if atom.kind != "x"}
    count = 0
    for each in summand.factors:
        own = {atom.variable for feature in each.features for atom in feature}
        if seen & own:
            count += 1
        seen |= own
    return count


def _product_cost(atoms: Product, choice: float) -> float:
    """The nats for a product of atoms, where it takes `choice` nats to name a variable."""
    cost = sum(ATOM_COSTS[atom.kind] for atom in atoms) + choice * len({atom.variable for atom in atoms})
    # 1/x² is one power of x away from 1/x, and no second reciprocal.
    inverses = [atom for atom in atoms if atom.kind == "inverse"]
    return cost - (ATOM_COSTS["inverse"] - ATOM_COSTS["x"]) * (len(inverses) - len(set(inverses)))
