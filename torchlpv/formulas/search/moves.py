"""The forms that are one step away from a fitted one."""

from collections.abc import Iterator

import numpy as np

from torchlpv.formulas.search.fits import FormFit
from torchlpv.formulas.search.grammar import (
    FUNCTIONS,
    SIMPLE,
    Factor,
    Form,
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


def additions(fit: FormFit, library: Library, count: int = ADDED) -> Iterator[Form]:
    """With one more summand."""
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
    """Without one summand."""
    return (form[:i] + form[i + 1 :] for i in range(len(form)))


def compositions(fit: FormFit, library: Library) -> Iterator[Form]:
    """With a summand times one more factor, or a factor times another monomial, beside it or in its place."""
    fitter, form = library.fitter, fit.form
    target, count = fitter.likelihood.target, library.singles
    monomials = np.array([fitter.product(x) for x in library.monomials])
    costs = library.entry_costs[: len(monomials)]
    for i, summand in enumerate(form):
        if not summand.factors and {atom.kind for atom in summand.atoms} <= {"x"}:
            continue
        rest, others = form[:i] + form[i + 1 :], np.delete(fit.jacobian, i, 0)
        rows = unit(library.rows_times(fit.values[i], count)) if len(summand.factors) < MOST_FACTORS else None
        for kept, jacobian in ((form, fit.jacobian), (rest, others)):
            if rows is not None:
                for k in _best(
                    rows, library.costs[:count], library.kinds[:count], jacobian, target, MULTIPLYING
                ):
                    yield (*kept, Summand(summand.atoms, (*summand.factors, library.factors[k])))
        if summand.factors and (bare := fitter.fit((Summand((), summand.factors),), 0)):
            rows = unit(fitter.rows(monomials * bare.values))
            for j in range(-1, len(form)):
                kept, jacobian = (
                    (form[:j] + form[j + 1 :], np.delete(fit.jacobian, j, 0))
                    if j >= 0
                    else (form, fit.jacobian)
                )
                for k in _best(rows, costs, np.arange(len(rows)), jacobian, target, 2 if j in (-1, i) else 1):
                    yield (*kept, Summand(library.monomials[k], summand.factors))


def edits(fit: FormFit, library: Library) -> Iterator[Form]:
    """With one factor dropped, or with its function or its argument changed."""
    form = fit.form
    for i, (atoms, factors) in enumerate(form):
        for k, each in enumerate(factors):
            rest = factors[:k] + factors[k + 1 :]
            yield (*form[:i], Summand(atoms, rest), *form[i + 1 :])
            # A steep step is a sign.
            if each.function.kind == "step" and len(each.features) == 1 == len(each.features[0]):
                sign = (each.features[0][0]._replace(kind="sign"),)
                yield (*form[:i], Summand(times(atoms, sign), rest), *form[i + 1 :])
    for each in factors_of(form):
        for changed in _changed(each, library):
            yield exchanged(form, {each: changed})


def snaps(form: Form) -> Iterator[Form]:
    """With one inner parameter fixed at a simple number."""
    for each in factors_of(form):
        for k, value in enumerate(each.values):
            nearest = sorted(
                (x for x in SIMPLE if abs(x - value) < NEAR * abs(value)), key=SIMPLE.__getitem__
            )
            for simple in nearest if each.free[k] and (k == len(each.features) or each.features[k]) else ():
                values, free = list(each.values), list(each.free)
                values[k], free[k] = simple, False
                yield exchanged(form, {each: each._replace(values=tuple(values), free=tuple(free))})


def _changed(given: Factor, library: Library) -> Iterator[Factor]:
    function, features, count = given.function, given.features, len(given.features)
    weights, exponent = given.values[:count], given.values[count:]
    if any(atom.kind == "log" for feature in features for atom in feature):
        return
    for other in FUNCTIONS.values():
        odd = function.parity == other.parity == -1 and (
            function.kind != "homogeneous" or other.kind == "homogeneous"
        )
        if (
            other is not function
            and (other.kind == function.kind or odd)
            and (count > 1 or other.kind != "homogeneous")
        ):
            yield factor(other, features, weights + other.exponents[:1])
    for k in range(count if count > 1 else 0):
        rest = features[:k] + features[k + 1 :]
        if rest[0] and (len(rest) > 1 or function.kind != "homogeneous"):
            yield factor(function, rest, weights[:k] + weights[k + 1 :] + exponent)
    for feature in library.features:
        simple = len(feature) < 2 and all(atom.kind == "x" for atom in feature)
        if feature not in features and (feature or function.shifts) and (simple or not function.shifts):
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
