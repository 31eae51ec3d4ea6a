"""The forms that are one step away from a fitted one."""

from collections.abc import Iterator

import numpy as np

from torchlpv.formulas.search.fits import FormFit
from torchlpv.formulas.search.grammar import (
    FUNCTIONS,
    SIMPLE,
    Atom,
    Factor,
    Form,
    Product,
    Summand,
    exchanged,
    factor,
    factors_of,
    times,
)
from torchlpv.formulas.search.library import Library, unit

# How many kinds of summand are proposed as an addition, in another's place, and as a factor of another.
ADDED, REPLACING, MULTIPLYING = 16, 8, 4
MOST_FACTORS = 2
# Sums of monomials have up to this many summands, and this many of each length grow.
LONGEST_SUM, WIDE_BEAM = 5, 30
# A new feature starts with this weight in an argument, in units of its spread.
NUDGE = 1e-3
# A parameter is tried at a simple number within this share of it.
NEAR = 0.12
# The atoms that a function of 1 + a x becomes as a grows, and its pole moves to the origin.
LIMITS = {
    "reciprocal": ("inverse",),
    "inverse square": ("inverse", "inverse"),
    "root": ("sqrt",),
    "log": ("log",),
}


def additions(fit: FormFit, library: Library, count: int = ADDED) -> Iterator[Form]:
    """The forms with one more summand, of the `count` most promising kinds."""
    target = library.fitter.likelihood.target
    for entry in _best(library.rows, library.entry_costs, library.groups, fit.jacobian, target, count):
        yield (*fit.form, library.summand(entry))


def sparse_sums(library: Library) -> Iterator[Form]:
    """The best sums of monomials, among the plain polynomials and among all.

    Terms that nearly cancel explain little one by one, so many more are kept than a search of fits could be.
    """
    monomials, target = library.monomials, library.fitter.likelihood.target
    plain = [i for i, x in enumerate(monomials) if len(x) < 4 and {atom.kind for atom in x} <= {"x"}]
    for pool in (np.array(plain), np.arange(len(monomials))):
        rows, costs = library.rows[pool], library.entry_costs[pool]
        kept: list[tuple[int, ...]] = [()]
        for _ in range(min(LONGEST_SUM, len(pool), len(target) - 1)):
            scores = np.array(
                [_misfits(rows, rows[list(x)], target) + costs + costs[list(x)].sum() for x in kept]
            )
            ranked = zip(*np.unravel_index(scores.argsort(None)[: 4 * WIDE_BEAM], scores.shape), strict=True)
            longer = (tuple(sorted((*kept[n], int(i)))) for n, i in ranked if i not in kept[n])
            kept = list(dict.fromkeys(longer))[:WIDE_BEAM]
            yield from (tuple(Summand(monomials[pool[i]]) for i in each) for each in kept[:2])


def removals(form: Form) -> Iterator[Form]:
    """The forms with one summand fewer."""
    return (form[:i] + form[i + 1 :] for i in range(len(form)))


def compositions(fit: FormFit, library: Library) -> Iterator[Form]:
    """The forms with a summand times one more factor, or with its factors times another monomial."""
    for i, summand in enumerate(fit.form):
        is_polynomial = not summand.factors and {atom.kind for atom in summand.atoms} <= {"x"}
        if not is_polynomial and len(summand.factors) < MOST_FACTORS:
            yield from _with_further_factor(fit, i, library)
        if summand.factors:
            yield from _with_other_monomial(fit, i, library)


def _with_further_factor(fit: FormFit, i: int, library: Library) -> Iterator[Form]:
    """The summand `i` times one more factor, beside that summand or in its place."""
    summand, count, target = fit.form[i], library.singles, library.fitter.likelihood.target
    rows = unit(library.rows_times(fit.values[i], count))
    for dropped in (None, i):
        kept, jacobian = _without(fit, dropped)
        for k in _best(rows, library.costs[:count], library.kinds[:count], jacobian, target, MULTIPLYING):
            yield (*kept, Summand(summand.atoms, (*summand.factors, library.factors[k])))


def _with_other_monomial(fit: FormFit, i: int, library: Library) -> Iterator[Form]:
    """The factors of the summand `i` times another monomial, beside all summands or in the place of one."""
    fitter, factors = library.fitter, fit.form[i].factors
    bare = fitter.fit((Summand((), factors),), 0)
    if bare is None:
        return
    rows = unit(fitter.rows(np.array([fitter.product(x) for x in library.monomials]) * bare.values))
    costs, groups = library.entry_costs[: len(rows)], np.arange(len(rows))
    for dropped in (None, *range(len(fit.form))):
        kept, jacobian = _without(fit, dropped)
        count = 2 if dropped in (None, i) else 1
        for k in _best(rows, costs, groups, jacobian, fitter.likelihood.target, count):
            yield (*kept, Summand(library.monomials[k], factors))


def _without(fit: FormFit, i: int | None) -> tuple[Form, np.ndarray]:
    """The form and its Jacobian without the summand `i`, or as they are."""
    if i is None:
        return fit.form, fit.jacobian
    return fit.form[:i] + fit.form[i + 1 :], np.delete(fit.jacobian, i, 0)


def edits(fit: FormFit, library: Library) -> Iterator[Form]:
    """The forms with one factor dropped or taken to its limit, or with its function or argument changed."""
    form = fit.form
    for i, (atoms, factors) in enumerate(form):
        for k, each in enumerate(factors):
            rest = factors[:k] + factors[k + 1 :]
            yield (*form[:i], Summand(atoms, rest), *form[i + 1 :])
            if limit := _limit(each):
                yield (*form[:i], Summand(times(atoms, limit), rest), *form[i + 1 :])
    for each in factors_of(form):
        for changed in _changed(each, library):
            yield exchanged(form, {each: changed})


def _limit(given: Factor) -> Product:
    """The atoms that a factor becomes as its one slope grows, if any: tanh(a x) becomes sign(x)."""
    if len(given.features) != 1 or {atom.kind for atom in given.features[0]} != {"x"}:
        return ()
    (feature,) = given.features
    if given.function.kind == "step" and len(feature) == 1:
        return (Atom(feature[0].variable, "sign"),)
    return tuple(
        Atom(atom.variable, kind) for atom in feature for kind in LIMITS.get(given.function.name, ())
    )


def snaps(form: Form) -> Iterator[Form]:
    """The forms with one slope or exponent fixed at a simple number near it."""
    for each in factors_of(form):
        for k, value in enumerate(each.values):
            is_shift = k < len(each.features) and not each.features[k]
            if is_shift or not each.free[k]:
                continue
            near = (simple for simple in SIMPLE if abs(simple - value) < NEAR * abs(value))
            for simple in sorted(near, key=SIMPLE.__getitem__):
                values, free = list(each.values), list(each.free)
                values[k], free[k] = simple, False
                yield exchanged(form, {each: each._replace(values=tuple(values), free=tuple(free))})


def _changed(given: Factor, library: Library) -> Iterator[Factor]:
    """The factor with a similar function, with one feature fewer, or with one more."""
    function, features, count = given.function, given.features, len(given.features)
    weights, exponent = given.values[:count], given.values[count:]
    if any(atom.kind == "log" for feature in features for atom in feature):
        return
    is_homogeneous = function.kind == "homogeneous"
    for other in FUNCTIONS.values():
        # A homogeneous function's argument has no scale to pass on, and needs two features to be of use.
        both_odd = function.parity == other.parity == -1 and not is_homogeneous
        is_similar = other is not function and (other.kind == function.kind or both_odd)
        if is_similar and (count > 1 or other.kind != "homogeneous"):
            yield factor(other, features, weights + other.exponents[:1])
    for k in range(count):
        rest = features[:k] + features[k + 1 :]
        if rest and rest[0] and (len(rest) > 1 or not is_homogeneous):
            yield factor(function, rest, weights[:k] + weights[k + 1 :] + exponent)
    for feature in library.features:
        # A function that takes a shift takes only linear arguments. The others take anything but a shift.
        is_linear = len(feature) < 2 and all(atom.kind == "x" for atom in feature)
        if feature not in features and (is_linear if function.shifts else feature):
            values = library.fitter.product(feature)[: library.fitter.count]
            yield factor(function, (*features, feature), (*weights, NUDGE / np.abs(values).max(), *exponent))


def _best(
    rows: np.ndarray,
    costs: np.ndarray,
    groups: np.ndarray,
    fitted: np.ndarray,
    target: np.ndarray,
    count: int,
) -> list[int]:
    """Which of the unit `rows` would add most to the `fitted` ones: the best of each of `count` groups."""
    order = np.argsort(_misfits(rows, fitted, target) + costs)[: 40 * count]
    return order[np.sort(np.unique(groups[order], return_index=True)[1])[:count]].tolist()


def _misfits(rows: np.ndarray, fitted: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The nats of misfit that each of the unit `rows` leaves beside the `fitted` ones."""
    basis = np.linalg.qr(unit(fitted).T)[0]
    residual, overlap = target - basis @ (target @ basis), rows @ basis
    gains = (rows @ residual) ** 2 / np.maximum(1 - np.einsum("ij,ij->i", overlap, overlap), 1e-14)
    left = np.maximum(residual @ residual - gains, 0.0)
    # The grid is coarse, so a misfit counts by its logarithm until it is near the noise's own.
    return len(target) / 2 * np.log(left + len(target))
