"""The closed forms that could take the place of one function in a model, and how they compare with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from torchlpv.expressions.arrays import parameter_slopes, values_at
from torchlpv.expressions.graph import ZERO, Expression, parameter, replaced, rewritten, variable
from torchlpv.expressions.text import write
from torchlpv.formulas.formula import RunnerUp
from torchlpv.formulas.likelihood import Likelihood
from torchlpv.formulas.search.beam import MOST_STEPS, best_forms
from torchlpv.formulas.search.fits import FormFit, FormFitter
from torchlpv.formulas.search.grammar import Form, Summand
from torchlpv.formulas.search.library import Library
from torchlpv.formulas.search.moves import sparse_sums
from torchlpv.formulas.search.writer import FormWriter

# A form within this many nats of the chosen one is a near tie, if it differs by this share of f nearby.
NEAR_TIE, DIFFERENT = 4.0, 0.01
# The nats that a curve takes besides its weights, for its amplitude and again for each lengthscale.
CURVE_COST = 6.0
# A pair's small signals have already determined most of a curve's weights. Each takes this many nats.
WEIGHT_COST = 3.0
# With enough numbers inside its functions, some form imitates any curve. Against a curve, each of them costs
# this many nats more.
INNER_NUMBER_COST = 3.0


@dataclass(frozen=True, eq=False)
class StandingCurves:
    """The learned curves that a form would replace. Their `coordinates` are standard normal a priori."""

    coordinates: np.ndarray  # those of the likelihood's first columns
    hyperparameters: int  # how many amplitudes and lengthscales were learned for them
    from_pair: bool = False


@dataclass(frozen=True, eq=False)
class ParametricForm:
    """A form as an `expression` with parameters, which have these `values` and natural `sizes`."""

    expression: Expression
    values: np.ndarray
    sizes: np.ndarray
    constant: float | None  # it is not in the expression

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return values_at([self.expression], points, self.values)[:, 0] + (self.constant or 0.0)


@dataclass(frozen=True, eq=False)
class FormSearch:
    """The search for one function. What stands in its place now is any `curves`, plus the form `beside`."""

    name: str  # of the output or the function, for messages
    variables: Sequence[str]  # the names of the nodes' variables
    size: float  # the scale of the function's values
    likelihood: Likelihood
    origins: Sequence[np.ndarray]
    seeds: Sequence[Form]  # forms that are tried in any case
    curves: StandingCurves | None
    beside: Form = ()

    @cached_property
    def libraries(self) -> list[Library]:
        """One for each origin that differs in the function's own variables."""
        block = list(self.likelihood.block)
        distinct = {tuple(origin[block]): origin for origin in self.origins}
        with np.errstate(all="ignore"):
            return [Library(FormFitter(self.likelihood, origin)) for origin in distinct.values()]

    @cached_property
    def ranked(self) -> list[FormFit]:
        """The forms that are more probable than what stands, the best first."""
        found = [fit for each in self.libraries for fit in best_forms(each, self.seeds, self.standing)]
        better = [fit for fit in found if fit.score + self.surcharge(fit) < self.standing]
        return sorted(better, key=lambda fit: fit.score)

    @cached_property
    def sums(self) -> list[FormFit]:
        """Sums of monomials, the most promising first, however they compare with what stands."""
        with np.errstate(all="ignore"):
            fits = [x.fitter.fit(form, 0) for x in self.libraries for form in dict.fromkeys(sparse_sums(x))]
        return sorted(filter(None, fits), key=lambda fit: fit.promise)

    @cached_property
    def standing(self) -> float:
        """The score of what stands in the function's place. It is infinite if there is nothing to beat."""
        with np.errstate(all="ignore"):
            fits = [each.fitter.fit(self.beside, MOST_STEPS) for each in self.libraries if self.beside]
        beside = min(filter(None, fits), key=lambda fit: fit.score, default=None)
        if self.curves:
            return _curve_score(self.curves, self.likelihood) + (beside.length if beside else 0.0)
        return beside.score if beside else inf

    def surcharge(self, fit: FormFit) -> float:
        """The nats that a form must gain besides its own score, before it replaces a curve."""
        return INNER_NUMBER_COST * fit.inner_numbers if self.curves else 0.0

    def parametric(self, fit: FormFit) -> ParametricForm:
        """The form in the user's variables. Its origin is a parameter too, where the data can fix that."""
        form, nodes = _about_own_origin(fit), self.likelihood.nodes
        has_constant = form.constant is not None or not self.likelihood.sees_constant
        expression, values, sizes = form.expression, list(form.values), list(form.sizes)
        shifts = {}
        slopes = parameter_slopes(expression, nodes - fit.origin, form.values).toarray()
        if has_constant:
            slopes = np.column_stack([slopes, np.ones(len(nodes))])
        for j in (j for j in expression.variables if fit.origin[j]):
            slope = values_at([expression.derivative(variable(j))], nodes - fit.origin, form.values)
            if _is_independent(slope[:, 0], slopes):
                shifts[variable(j)] = variable(j) - parameter(len(values))
                values.append(fit.origin[j])
                sizes.append(nodes[:, j].std())
                slopes = np.column_stack([slopes, slope])
            else:
                shifts[variable(j)] = variable(j) - float(fit.origin[j])
        (expression,) = replaced([expression], shifts)
        return _with_shifts_joined(
            ParametricForm(expression, np.array(values), np.array(sizes), form.constant)
        )

    def offset(self, fit: FormFit) -> float:
        """The present function's mean over the data, less that of the form."""
        present = self.likelihood.present
        return float(self.likelihood.density @ (present - fit.curve[: len(present)]))

    def text(self, fit: FormFit, less: float = 0.0) -> str:
        """The form with rounded numbers, after `less` is taken from it."""
        form = _about_own_origin(fit)
        shifted = [variable(j) - level for j, level in enumerate(fit.origin.tolist())]
        expression = form.expression.substituted("variable", shifted)
        constant = (form.constant or 0.0) - less
        if abs(constant) > DIFFERENT * self.size or (form.constant and not less):
            expression = expression + float(f"{constant:.3g}")
        return write(expression, self.variables, [f"{value:.3g}" for value in form.values])

    def runner_up(self, chosen: FormFit, apart: bool) -> RunnerUp | None:
        """The best near tie that is another function, and not just the chosen one with more to fit.

        With `apart`, the chosen form's constant is written elsewhere, and is taken out of both texts.
        """
        fitter = next(x.fitter for x in self.libraries if np.array_equal(x.fitter.origin, chosen.origin))
        points = fitter.points + chosen.origin
        for fit in self.ranked:
            if fit.score > chosen.score + NEAR_TIE:
                break
            level = self.offset(chosen) - self.offset(fit)
            gaps = np.abs(_about_own_origin(fit)(points - fit.origin) - level - chosen.curve)
            place = int(np.nan_to_num(gaps, posinf=0.0).argmax())
            if gaps[place] > DIFFERENT * self.size and not _extends(fit.form, chosen.form):
                less = (_about_own_origin(chosen).constant or 0.0) if apart else 0.0
                return RunnerUp(
                    output=self.name,
                    chosen=self.text(chosen, less),
                    text=self.text(fit, less + level),
                    margin=float(fit.score - chosen.score),
                    where={self.variables[j]: float(points[place, j]) for j in self.likelihood.block},
                    difference=float(gaps[place]),
                )
        return None


def _about_own_origin(fit: FormFit) -> ParametricForm:
    """The form as a function of the variables less its origin, with its simplest summands first."""
    writer, expression, constant = FormWriter(fit.positive), ZERO, None
    terms = zip(fit.form, fit.coefficients.tolist(), strict=True)
    for summand, coefficient in sorted(terms, key=lambda x: (len(x[0].factors), len(x[0].atoms), x[0].key)):
        if summand == Summand():
            constant = coefficient
        else:
            expression = expression + writer.summand(summand, coefficient)
    return ParametricForm(expression, np.array(writer.values), np.array(writer.sizes), constant)


def _with_shifts_joined(form: ParametricForm) -> ParametricForm:
    """The form with each y − 297 + c written as y + c."""
    values = form.values.copy()

    def joined(node: Expression) -> Expression:
        match [(each.operation, each) for each in node.arguments]:
            case [("add", inner), ("parameter", shift)] if node.operation == "add":
                rest, origin = inner.arguments
                if rest.operation == "variable" and origin.operation == "number":
                    values[shift.value] += origin.value
                    return rest + shift
        return node

    (expression,) = rewritten([form.expression], joined)
    return ParametricForm(expression, values, form.sizes, form.constant)


def _is_independent(column: np.ndarray, others: np.ndarray) -> bool:
    """Whether the column is finite, and no linear combination of the `others`."""
    if not np.isfinite(column).all():
        return False
    others = others / (np.linalg.norm(others, axis=0) + 1e-300)
    left = column - others @ np.linalg.lstsq(others, column, rcond=None)[0]
    return bool(np.linalg.norm(left) > 1e-6 * np.linalg.norm(column))


def _curve_score(curves: StandingCurves, likelihood: Likelihood) -> float:
    """The curves' negative log evidence. The likelihood's further columns are fitted freely beside them."""
    count = len(curves.coordinates)
    columns, free = likelihood.columns[:, :count], np.linalg.qr(likelihood.columns[:, count:])[0]
    target = likelihood.target - likelihood.operator @ likelihood.present + columns @ curves.coordinates
    columns = columns - free @ (free.T @ columns)
    target = target - free @ (free.T @ target)

    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    along = target @ left
    posterior_variances = 1 / (1 + sizes**2)
    misfit = np.sum((target - left @ along) ** 2) + along**2 @ posterior_variances
    length = CURVE_COST * curves.hyperparameters - np.log(posterior_variances).sum() / 2
    if curves.from_pair:
        length += WEIGHT_COST * np.sum(1 - posterior_variances)
    return float(length + misfit / 2)


def _extends(longer: Form, shorter: Form) -> bool:
    """Whether each of the shorter form's summands is in the longer, perhaps with more factors."""

    def names(summand: Summand) -> set[str]:
        return {each.function.name for each in summand.factors}

    return all(any(x.atoms == y.atoms and names(x) <= names(y) for y in longer) for x in shorter)
