"""Closed forms for whole equations, whatever their detected structure.

A free response follows one path, along which each variable is a function of the others. A curve of one then
imitates a law of several, and only the law's simplicity tells them apart.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from torchlpv.fitting.output_error import Fit
from torchlpv.fitting.parts import Terms
from torchlpv.formulas.detected import Detected
from torchlpv.formulas.in_y.blocks import Block, closed_part, constant_part, polynomial_seeds, search_in
from torchlpv.formulas.in_y.sweeps import reweighted
from torchlpv.formulas.likelihood import added_misfit
from torchlpv.formulas.partial_formula import ATTEMPTS, MOST_SWEEPS, PartialFormula
from torchlpv.formulas.parts import model_of
from torchlpv.formulas.refit import refit
from torchlpv.formulas.search.fits import FormFit
from torchlpv.formulas.search.grammar import Atom, Form, Summand

# A form replaces an equation if it leads by this many nats.
LEAD = 2.0


def with_whole_forms(
    partial: PartialFormula, detected: Detected, origins: Sequence[np.ndarray]
) -> PartialFormula:
    """Each equation in turn gives way to a more probable form of all the variables, until none does."""
    # This search is long, so it takes a second origin only if some block's form has been written about it.
    used = [fit.origin for fit in partial.chosen.values()]
    origins = [origins[0], *(x for x in origins[1:] if any(np.array_equal(x, each) for each in used))]
    outputs, unchanged = model_of(partial.runs).template.variables.outputs, 0
    for output in list(range(outputs)) * MOST_SWEEPS:
        if better := _with_whole_form(partial, output, detected, origins):
            partial, unchanged = reweighted(better), 0
        else:
            unchanged += 1
        if unchanged == outputs:
            break
    return partial


def _with_whole_form(
    partial: PartialFormula, output: int, detected: Detected, origins: Sequence[np.ndarray]
) -> PartialFormula | None:
    """The model with one form for this output's whole f, or None if no such form is better."""
    model = model_of(partial.runs)
    places = [i for i, part in enumerate(model.parts) if part.outputs == (output,)]
    curves = {i: part for i in places if isinstance(part := model.parts[i], Terms)}
    closed = [i for i in places if i not in curves]
    beside = tuple(dict.fromkeys(summand for i in closed for summand in _form_at(partial, i)))
    seeds = [beside, *(form for curve in curves.values() for form in polynomial_seeds(curve))]
    block = Block(output, range(len(model.template.variables)), [*curves, *closed])
    search = search_in(partial.runs, block, origins, seeds, beside)
    if search is None:
        return None
    likelihood, to_beat = search.likelihood, search.standing - LEAD
    present_misfit = float(np.sum((likelihood.target - likelihood.operator @ likelihood.present) ** 2)) / 2

    # The likelihood is linearised about the present dynamics, and overstates the misfit of quite new ones.
    # So the shortest sums of monomials are tried too, and the free run itself gives every form's misfit.
    likely = [fit for fit in search.ranked if fit.score < to_beat][:ATTEMPTS]
    short = [fit for fit in search.sums if fit.length + present_misfit < to_beat][:ATTEMPTS]
    likely = [fit for fit in likely if not any(map(fit.is_same_form, short))]

    # The form takes the equation's first place, or a new one, and its constant takes the last.
    first = places[0] if len(places) > 1 else len(model.parts)
    trials = list[tuple[float, FormFit, Fit]]()
    for fit in (*likely, *short):
        form = search.parametric(fit)
        parts = dict(enumerate(model.parts)) | dict.fromkeys(places, constant_part(output, None))
        parts[first] = closed_part(output, form)
        parts[places[-1]] = constant_part(output, form.constant, search.size)
        if fitted := refit(list(parts.values()), partial.runs):
            misfit = present_misfit + added_misfit(fitted.runs, partial.runs)
            trials.append((fit.length + search.surcharge(fit) + misfit, fit, fitted))

    for score, fit, fitted in sorted(trials, key=lambda trial: trial[0]):
        if score < to_beat and (better := partial.with_fit(fitted)).runs_as_well(detected):
            better = replace(
                better,
                chosen={i: each for i, each in partial.chosen.items() if i not in places},
                runners_up={i: each for i, each in partial.runners_up.items() if i not in places},
                rewritten=partial.rewritten | {output},
            )
            return better.with_form(first, fit, search.runner_up(fit, apart=True))
    return None


def _form_at(partial: PartialFormula, place: int) -> Form:
    """The form of a closed part. One that no search chose is a linear term, a constant, or empty."""
    if place in partial.chosen:
        return partial.chosen[place].form
    part = model_of(partial.runs).parts[place]
    return (Summand(tuple(map(Atom, part.block))),) if len(part.mean) else ()
