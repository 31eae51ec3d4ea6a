"""Closed forms for one block of a model, as parts that can take its place."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import inf

import numpy as np

from torchlpv.bases import Power, Term
from torchlpv.expressions.graph import ZERO
from torchlpv.expressions.text import write
from torchlpv.fitting.parts import WIDE, Closed, Terms
from torchlpv.formulas.formula import RunnerUp
from torchlpv.formulas.likelihood import Likelihood
from torchlpv.formulas.search.beam import MOST_STEPS, best_forms
from torchlpv.formulas.search.fits import FormFit, FormFitter
from torchlpv.formulas.search.grammar import Atom, Form, FormWriter, Summand
from torchlpv.formulas.search.library import Library
from torchlpv.formulas.search.moves import sparse_sums
from torchlpv.variables import Variables

# A form within this many nats of the chosen one is a near tie, if it differs by this share of f nearby.
NEAR_TIE, DIFFERENT = 4.0, 0.01
# The nats that a curve takes besides its weights, for its amplitude and again for each lengthscale.
CURVE_COST, PAID = 6.0, 3.0
# With enough inner numbers, some form imitates any curve. Against the curve, each costs this more.
SEARCHED = 3.0


@dataclass(frozen=True, eq=False)
class FormSearch:
    """The search for one block of one `output`'s f, whose scale is `size`."""

    output: int
    size: float
    likelihood: Likelihood
    seeds: Sequence[Form]
    curves: Sequence[Terms]  # those among what stands in the block now
    beside: Form = ()  # and the rest of that

    @cached_property
    def fitter(self) -> FormFitter:
        return FormFitter(self.likelihood)

    @cached_property
    def library(self) -> Library:
        with np.errstate(all="ignore"):
            return Library(self.fitter)

    @cached_property
    def sums(self) -> list[FormFit]:
        """Sums of monomials, by their promise, however they compare with what stands."""
        with np.errstate(all="ignore"):
            fits = [self.fitter.fit(form, 0) for form in dict.fromkeys(sparse_sums(self.library))]
        return sorted(filter(None, fits), key=self.fitter.promise)

    @cached_property
    def ranked(self) -> list[FormFit]:
        """The forms that are more probable than what stands, the best first."""
        standing = self.standing
        found = best_forms(self.library, self.seeds, standing)
        return [x for x in found if self.doubt(x) + x.score < standing]

    def doubt(self, fit: FormFit) -> float:
        return SEARCHED * (len(fit.jacobian) - len(fit.form)) * bool(self.curves)

    @cached_property
    def standing(self) -> float:
        """The score of what stands in the block. Infinite if there is nothing to beat."""
        with np.errstate(all="ignore"):
            beside = self.fitter.fit(self.beside, MOST_STEPS) if self.beside else None
        if self.curves:
            return self._curve_score() + (beside.length if beside else 0.0)
        return beside.score if beside else inf

    def _curve_score(self) -> float:
        """The curves' description length with their misfit, from their evidence."""
        likelihood, theta = self.likelihood, np.concatenate([curve.coordinates for curve in self.curves])
        columns, free = (
            likelihood.columns[:, : len(theta)],
            np.linalg.qr(likelihood.columns[:, len(theta) :])[0],
        )
        target = likelihood.target - likelihood.operator @ likelihood.present + columns @ theta
        columns, target = (x - free @ (free.T @ x) for x in (columns, target))
        left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        along, shrunk = target @ left, 1 / (1 + sizes**2)
        length = CURVE_COST * sum(1 + len(curve.block) for curve in self.curves) - np.log(shrunk).sum() / 2
        # A pair's prior comes from its small signals, which have already paid for most of the weights.
        length += PAID * np.sum(1 - shrunk) * any(curve.mean.any() for curve in self.curves)
        return float(length + (np.sum((target - left @ along) ** 2) + along**2 @ shrunk) / 2)

    def part(self, fit: FormFit) -> tuple[Closed, float | None]:
        """The form without its constant, and the constant if it has one."""
        writer, expression, constant = FormWriter(self.fitter.positive), ZERO, None
        terms = zip(fit.form, fit.coefficients.tolist(), strict=True)
        for summand, coefficient in sorted(
            terms, key=lambda x: (len(x[0].factors), len(x[0].atoms), x[0].key)
        ):
            if summand == Summand():
                constant = coefficient
            else:
                expression = expression + writer.summand(summand, coefficient)
        return Closed(
            {self.output: expression}, np.array(writer.values), WIDE * np.array(writer.sizes)
        ), constant

    def offset(self, fit: FormFit) -> float:
        """The mean of what the form lacks of the present function."""
        return float(self.likelihood.density @ (self.likelihood.present - fit.curve[: self.fitter.count]))

    def runner_up(self, chosen: FormFit, variables: Variables) -> RunnerUp | None:
        """The best near tie that is another function, and not just the chosen one with more to fit."""
        for fit in self.ranked:
            if fit.score > chosen.score + NEAR_TIE:
                break
            gaps = np.abs(fit.curve + self.offset(fit) - chosen.curve - self.offset(chosen))
            place = int(np.nan_to_num(gaps, posinf=0.0).argmax())
            if gaps[place] > DIFFERENT * self.size and not _extends(fit.form, chosen.form):
                where = {variables.names[j]: float(self.fitter.points[place, j]) for j in self.fitter.block}
                texts = (self.text(*self.part(each), variables) for each in (chosen, fit))
                name, margin = variables.signals[self.output], float(fit.score - chosen.score)
                return RunnerUp(name, next(texts), next(texts), margin, where, float(gaps[place]))
        return None

    def text(self, part: Closed, constant: float | None, variables: Variables) -> str:
        expression = part.expressions[self.output] + float(f"{constant or 0.0:.3g}")
        return write(expression, variables.names, [f"{x:.3g}" for x in part.values])


def polynomial_seeds(curve: Terms) -> Iterator[Form]:
    """The curve's own monomials about the user's origin, with every lower power that this brings."""
    found = {Summand()}
    for term in curve.terms:
        if isinstance(term, Term) and all(isinstance(each, Power) for each in term.factors):
            for degrees in product(*(range(each.degree + 1) for each in term.factors)):  # type: ignore[union-attr]
                found.add(
                    Summand(
                        tuple(Atom(j) for j, n in zip(term.variables, degrees, strict=True) for _ in range(n))
                    )
                )
    if any(len(summand.atoms) > 1 for summand in found):
        yield tuple(sorted(found))


def _extends(longer: Form, shorter: Form) -> bool:
    """Whether each of the shorter form's summands is in the longer, perhaps with more factors."""

    def names(summand: Summand) -> set[str]:
        return {each.function.name for each in summand.factors}

    return all(any(x.atoms == y.atoms and names(x) <= names(y) for y in longer) for x in shorter)
