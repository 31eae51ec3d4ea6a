"""A beam search over forms: the best of each length grow, and then the best of all are varied."""

from collections.abc import Iterable, Sequence

import numpy as np

from torchlpv.formulas.search import moves
from torchlpv.formulas.search.fits import FormFit
from torchlpv.formulas.search.grammar import Atom, Form, Summand, key_of
from torchlpv.formulas.search.library import Library

MOST_SUMMANDS = 6
# How many forms of each length grow.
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
    """`found` holds the best fit of each form that was tried. None longer than `ceiling` is pursued."""

    def __init__(self, library: Library, ceiling: float) -> None:
        self.ceiling, self._effort = ceiling, 0
        self.fitter, self.library = library.fitter, library
        self.found: dict[tuple, FormFit] = {}
        self._grown, self._varied, self._tried = set[tuple](), set[tuple](), set[Form]()

    def run(self, seeds: Sequence[Form]) -> list[FormFit]:
        """The fitted forms, the best first."""
        for fit in self._try([(), *seeds], 1 + len(seeds)):
            self._grow(self._pruned(fit))
        self._try(moves.sparse_sums(self.library))
        for length in range(1, MOST_SUMMANDS):
            if length > len(self.ranked()[0].form) or self._effort > EFFORT / 2:
                break
            for fit in [x for x in self.ranked(tempered=True) if len(x.form) == length][:BEAM]:
                self._grow(fit)
            self._anchor()
        idle = 0
        for _ in range(MOST_ROUNDS):
            best = self.ranked()[0].score
            fresh = next((x for x in self.ranked() if key_of(x.form) not in self._varied), None)
            if fresh is None or idle == PATIENCE or self._effort > EFFORT:
                break
            self._vary(fresh)
            idle = 0 if self.ranked()[0].score < best - 1 else idle + 1
            self._anchor()
        ranked = self.ranked()
        for fit in ranked[:CONTENDERS]:
            if fit.score < ranked[0].score + CONTENDING:
                self._snap(fit)
        return self.ranked()

    def ranked(self, tempered: bool = False) -> list[FormFit]:
        return sorted(self.found.values(), key=self.fitter.promise if tempered else lambda fit: fit.score)

    def _anchor(self) -> None:
        """Make the likelihood exact for the best form, and fit the best again if that changes it."""
        before, best = self.fitter.likelihood, self.ranked()[0]
        self.fitter.anchor(best)
        if np.sum((self.fitter.likelihood.target - before.target) ** 2) < max(1.0, 0.01 * best.misfit):
            self.fitter.likelihood = before
            return
        kept = dict.fromkeys(fit.form for fit in [*self.ranked()[:KEPT], *self.ranked(tempered=True)[:KEPT]])
        self.found, self._tried = {}, set()
        self._try([(), *kept])

    def _grow(self, fit: FormFit) -> None:
        """Add a summand to the form, and to the form with every linear term, whose lack may hide the rest."""
        lines = (Summand(), *(Summand((Atom(j),)) for j in self.fitter.block))
        completed = self.fitter.fit((*fit.form, *(x for x in lines if x not in fit.form)), FIRST_STEPS)
        for parent in filter(None, (fit, completed) if fit.length < self.ceiling else ()):
            if (key := key_of(parent.form)) not in self._grown:
                self._grown.add(key)
                for child in self._try(moves.additions(parent, self.library))[:2]:
                    self._pruned(child)

    def _vary(self, fit: FormFit) -> None:
        self._varied.add(key_of(fit.form))
        self._grow(fit)
        shorter = [self.fitter.fit(form, 0) for form in moves.removals(fit.form)]
        shorter += (
            self._try(moves.removals(fit.form), MOST_SUMMANDS)
            if len(fit.jacobian) > len(fit.form) + 1
            else []
        )
        replaced = (
            x for each in filter(None, shorter) for x in moves.additions(each, self.library, moves.REPLACING)
        )
        for proposals in (replaced, moves.compositions(fit, self.library), moves.edits(fit, self.library)):
            for child in self._try(proposals)[:2]:
                self._pruned(child)

    def _pruned(self, fit: FormFit) -> FormFit:
        while (shorter := self._try(moves.removals(fit.form), 1)) and shorter[0].score < fit.score:
            fit = shorter[0]
        return fit

    def _snap(self, fit: FormFit) -> None:
        while (snapped := self._try(moves.snaps(fit.form))) and snapped[0].score < fit.score:
            fit = snapped[0]

    def _try(self, forms: Iterable[Form], finalists: int = FINALISTS) -> list[FormFit]:
        """The most promising of these forms, fitted, the best first."""
        fits = []
        for form in forms:
            if len(form) <= MOST_SUMMANDS + len(self.fitter.block) and form not in self._tried:
                self._tried.add(form)
                self._effort += len(form)
                fits.append(self.fitter.fit(form, FIRST_STEPS))
        finished: list[FormFit] = []
        for fit in sorted(filter(None, fits), key=self.fitter.promise):
            known = self.found.get(key := key_of(fit.form))
            if known and known.settled and known.score < fit.score + 0.1:
                continue
            if len(finished) < finalists:
                finished.append(fit := fit if fit.settled else self.fitter.fit(fit.form, MOST_STEPS) or fit)
            if (known is None or fit.score < known.score) and (
                fit.length < self.ceiling + CONTENDING or not fit.form
            ):
                self.found[key] = fit
        return sorted(finished, key=lambda fit: fit.score)


def best_forms(library: Library, seeds: Sequence[Form], ceiling: float) -> list[FormFit]:
    """Closed forms for the library's block, the most probable first. The `seeds` are tried too."""
    with np.errstate(all="ignore"):
        return BeamSearch(library, ceiling).run(seeds)
