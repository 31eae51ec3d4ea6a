"""Each curve of an equation in y gives way in turn to a closed form that runs as well."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from torchlpv.fitting.noise import with_noise_weights
from torchlpv.fitting.output_error import Fit
from torchlpv.fitting.parts import Terms, is_constant
from torchlpv.formulas.detected import Detected
from torchlpv.formulas.in_y.blocks import Block, closed_part, constant_part, polynomial_seeds, search_in
from torchlpv.formulas.likelihood import added_misfit
from torchlpv.formulas.partial_formula import MOST_SWEEPS, NO_FIT, PartialFormula, with_best_form
from torchlpv.formulas.parts import model_of
from torchlpv.formulas.refit import refit
from torchlpv.formulas.search.fits import FormFit
from torchlpv.formulas.search.grammar import Summand

# The forms of a block with more variables than this are too many to search.
LARGEST_BLOCK = 5
# A block is searched again once the others' formulas have cut the residual's variance to this share.
CLEARER = 0.8
# A summand below this share of f may only make up for the wrong form of another block.
SMALL_SUMMAND = 0.05


@dataclass(frozen=True, eq=False)
class Sweeps:
    """The searches for the `curves` of the `detected` model, by their places among its parts."""

    detected: Detected
    curves: Mapping[int, Terms]
    origins: Sequence[np.ndarray]

    def run(self, start: PartialFormula) -> PartialFormula:
        """Search the smallest blocks first. If that leaves a small summand, try the opposite order too."""
        order = sorted(self.curves, key=lambda place: len(self.curves[place].block))
        forwards = self._in_order(start, order)
        if not self._has_small_summand(forwards):
            return forwards
        backwards = self._in_order(start, order[::-1])
        return backwards if _is_likelier(backwards, forwards) else forwards

    def _in_order(self, partial: PartialFormula, order: Sequence[int]) -> PartialFormula:
        searched_from: dict[int, PartialFormula] = {}
        for _ in range(MOST_SWEEPS):
            partial = reweighted(partial)
            for place in order:
                if place not in searched_from or self._shows_more(partial, searched_from[place], place):
                    searched_from[place] = partial
                    partial = self._with_form(partial, place)
        return partial

    def _neighbours(self, place: int) -> list[int]:
        """The places of the other curves in the same equation."""
        output = self.curves[place].output
        return [i for i, curve in self.curves.items() if i != place and curve.output == output]

    def _shows_more(self, now: PartialFormula, then: PartialFormula, place: int) -> bool:
        """Whether a new search could differ: the residual has fallen, or a neighbour has another form."""
        changed = any(now.chosen.get(i) is not then.chosen.get(i) for i in self._neighbours(place))
        return changed or now.runs.error**2 < CLEARER * then.runs.error**2

    def _has_small_summand(self, partial: PartialFormula) -> bool:
        """Whether a form has a very small summand, while a neighbour in its equation has a form too."""
        for place, fit in partial.chosen.items():
            limit = SMALL_SUMMAND * model_of(partial.runs).size_of(self.curves[place].output)
            sizes = np.abs(fit.coefficients) * fit.values.std(axis=1)
            if np.any((sizes > 0) & (sizes < limit)) and partial.chosen.keys() & self._neighbours(place):
                return True
        return False

    def _with_form(self, partial: PartialFormula, place: int) -> PartialFormula:
        """The model with the best closed form at `place`, or with the reason why it has none."""
        curve, parts = self.curves[place], model_of(partial.runs).parts
        if len(curve.block) > LARGEST_BLOCK:
            return partial.with_reason(place, f"it has more than {LARGEST_BLOCK} variables")
        output = curve.output
        constant = next((i for i, part in enumerate(parts) if is_constant(part, output)), None)
        # While another curve stays, it needs the constant. The last form decides whether there is one.
        is_last = not any(isinstance(parts[i], Terms) for i in self._neighbours(place))
        places = [place, constant] if is_last and constant is not None else [place]
        beside = (Summand(),) if len(places) > 1 and isinstance(parts[place], Terms) else ()
        seeds = list(polynomial_seeds(curve))
        if place in partial.chosen:
            seeds.append(partial.chosen[place].form)
        search = search_in(partial.runs, Block(output, curve.block, places), self.origins, seeds, beside)
        if search is None:
            return partial.with_reason(place, NO_FIT)

        def fitted_with(fit: FormFit) -> Fit | None:
            trial, form = list(parts), search.parametric(fit)
            trial[place] = closed_part(output, form)
            if constant is not None:
                level = form.constant
                if not is_last:
                    level = parts[constant].mean.sum() + (level or 0.0) + search.offset(fit)
                trial[constant] = constant_part(output, level, search.size)
            return refit(trial, partial.runs)

        return with_best_form(partial, place, search, fitted_with, self.detected, constant_apart=True)


def reweighted(partial: PartialFormula) -> PartialFormula:
    """The model fitted with each sample's own noise, if that grows with the reading."""
    fit = with_noise_weights(partial.runs)
    if fit is None:
        return partial
    return replace(partial, runs=fit.runs, fitted=fit if partial.fitted else None)


def _is_likelier(partial: PartialFormula, other: PartialFormula) -> bool:
    """Whether it has forms for the same blocks as the `other`, which with their misfit take fewer nats."""
    own, theirs = (sum(fit.length for fit in each.chosen.values()) for each in (partial, other))
    same_blocks = partial.chosen.keys() == other.chosen.keys()
    return same_blocks and own + added_misfit(partial.runs, other.runs) < theirs
