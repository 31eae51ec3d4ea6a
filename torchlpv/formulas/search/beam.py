"""A beam search over forms: the best of each length grow, and then the best of all are varied."""

from collections.abc import Iterable, Sequence

import numpy as np

from torchlpv.formulas.search import moves
from torchlpv.formulas.search.fits import FormFit
from torchlpv.formulas.search.grammar import Atom, Form, Summand, key_of
from torchlpv.formulas.search.library import Library

MOST_SUMMANDS = 6
# How many forms of each length grow, and how many children of each are pruned.
BEAM = 2
# Every proposal gets a few steps, and this many of the best then get enough to converge.
FIRST_STEPS, FINALISTS, MOST_STEPS = 2, 5, 25
# The search ends when this many of the best forms in a row have led to nothing better, or after this many.
PATIENCE, MOST_ROUNDS = 2, 8
# Forms within this many nats of the best are tried with simple numbers, but at most this many.
CONTENDING, CONTENDERS = 14.0, 10
# This many of the best forms are kept when the likelihood changes.
KEPT = 30
# The search takes no new step after fitting this many summands, which only a block with no formula needs.
EFFORT = 4000


class BeamSearch:
    """`found` holds the best fit of each form that was tried. None longer than `ceiling` nats is pursued."""

    def __init__(self, library: Library, ceiling: float) -> None:
        self.library, self.fitter, self.ceiling = library, library.fitter, ceiling
        self.found: dict[tuple, FormFit] = {}
        self._effort = 0
        self._grown: set[tuple] = set()
        self._varied: set[tuple] = set()
        self._tried: set[Form] = set()

    def run(self, seeds: Sequence[Form]) -> list[FormFit]:
        """The fitted forms, the best first."""
        for fit in self._try([(), *seeds], 1 + len(seeds)):
            self._grow(self._pruned(fit))
        self._try(moves.sparse_sums(self.library))
        self._grow_each_length()
        self._vary_the_best()
        ranked = self._by_score()
        for fit in ranked[:CONTENDERS]:
            if fit.score < ranked[0].score + CONTENDING:
                self._snap(fit)
        return self._by_score()

    def _by_score(self) -> list[FormFit]:
        return sorted(self.found.values(), key=lambda fit: fit.score)

    def _by_promise(self) -> list[FormFit]:
        return sorted(self.found.values(), key=lambda fit: fit.promise)

    def _grow_each_length(self) -> None:
        for length in range(1, MOST_SUMMANDS):
            if length > len(self._by_score()[0].form) or self._effort > EFFORT / 2:
                break
            for fit in [fit for fit in self._by_promise() if len(fit.form) == length][:BEAM]:
                self._grow(fit)
            self._relinearise()

    def _vary_the_best(self) -> None:
        fruitless = 0
        for _ in range(MOST_ROUNDS):
            ranked = self._by_score()
            fresh = next((fit for fit in ranked if key_of(fit.form) not in self._varied), None)
            if fresh is None or fruitless == PATIENCE or self._effort > EFFORT:
                break
            self._vary(fresh)
            fruitless = 0 if self._by_score()[0].score < ranked[0].score - 1 else fruitless + 1
            self._relinearise()

    def _relinearise(self) -> None:
        """Make the likelihood exact for the best form. If that changes it, fit the best forms again."""
        before, best = self.fitter.likelihood, self._by_score()[0]
        self.fitter.relinearise(best)
        if np.sum((self.fitter.likelihood.target - before.target) ** 2) < max(1.0, 0.01 * best.misfit):
            self.fitter.likelihood = before
            return
        kept = dict.fromkeys(fit.form for fit in [*self._by_score()[:KEPT], *self._by_promise()[:KEPT]])
        self.found.clear()
        self._tried.clear()
        self._try([(), *kept])

    def _grow(self, fit: FormFit) -> None:
        """Add a summand to the form, and to the form with every linear term, whose lack may hide the rest."""
        if not fit.length < self.ceiling:
            return
        lines = (Summand(), *(Summand((Atom(j),)) for j in self.fitter.block))
        completed = self.fitter.fit((*fit.form, *(x for x in lines if x not in fit.form)), FIRST_STEPS)
        for parent in filter(None, (fit, completed)):
            if (key := key_of(parent.form)) not in self._grown:
                self._grown.add(key)
                self._try_and_prune(moves.additions(parent, self.library))

    def _vary(self, fit: FormFit) -> None:
        """Try every form that is one move away."""
        self._varied.add(key_of(fit.form))
        self._grow(fit)
        shorter = [self.fitter.fit(form, 0) for form in moves.removals(fit.form)]
        if fit.inner_numbers > 1:
            shorter += self._try(moves.removals(fit.form), MOST_SUMMANDS)
        self._try_and_prune(
            form
            for each in filter(None, shorter)
            for form in moves.additions(each, self.library, moves.REPLACING)
        )
        self._try_and_prune(moves.compositions(fit, self.library))
        self._try_and_prune(moves.edits(fit, self.library))

    def _try_and_prune(self, forms: Iterable[Form]) -> None:
        for child in self._try(forms)[:BEAM]:
            self._pruned(child)

    def _pruned(self, fit: FormFit) -> FormFit:
        """The form without the summands that do not earn their place."""
        while (shorter := self._try(moves.removals(fit.form), 1)) and shorter[0].score < fit.score:
            fit = shorter[0]
        return fit

    def _snap(self, fit: FormFit) -> None:
        """Fix the form's inner numbers at simple values, one by one, while that lowers its score."""
        while (snapped := self._try(moves.snaps(fit.form))) and snapped[0].score < fit.score:
            fit = snapped[0]

    def _try(self, forms: Iterable[Form], finalists: int = FINALISTS) -> list[FormFit]:
        """Fit the forms that are new, and note them in `found`. Returns the `finalists`, the best first."""
        fits = []
        for form in forms:
            if len(form) <= MOST_SUMMANDS + len(self.fitter.block) and form not in self._tried:
                self._tried.add(form)
                self._effort += len(form)
                fits.append(self.fitter.fit(form, FIRST_STEPS))
        finished: list[FormFit] = []
        for fit in sorted(filter(None, fits), key=lambda fit: fit.promise):
            key = key_of(fit.form)
            known = self.found.get(key)
            if known and known.settled and known.score < fit.score + 0.1:
                continue
            if len(finished) < finalists:
                if not fit.settled:
                    fit = self.fitter.fit(fit.form, MOST_STEPS) or fit
                finished.append(fit)
            is_short_enough = fit.length < self.ceiling + CONTENDING or not fit.form
            if is_short_enough and (known is None or fit.score < known.score):
                self.found[key] = fit
        return sorted(finished, key=lambda fit: fit.score)


def best_forms(library: Library, seeds: Sequence[Form], ceiling: float) -> list[FormFit]:
    """Closed forms for the library's block, the most probable first. The `seeds` are tried too."""
    with np.errstate(all="ignore"):
        return BeamSearch(library, ceiling).run(seeds)
