"""Closed forms for whole equations, whatever their detected structure.

A free response follows one path, along which each variable is a function of the others. A curve of one then
imitates a law of several, and only the law's simplicity tells them apart.
"""

from dataclasses import replace

from torchlpv.fitting.output_error import Fit
from torchlpv.fitting.parts import Terms
from torchlpv.formulas.blocks import FormSearch, polynomial_seeds
from torchlpv.formulas.detected import Detected
from torchlpv.formulas.likelihood import added_misfit, likelihood_of
from torchlpv.formulas.parts import model_of
from torchlpv.formulas.refit import refit
from torchlpv.formulas.search.fits import FormFit
from torchlpv.formulas.search.grammar import Atom, Form, Summand, key_of
from torchlpv.formulas.state import PartialFormula, constant_part, reweighted, runs_as_well, with_fit

# This many of an equation's best forms are fitted to the free run, which then ranks them. So are as many
# sums of monomials, whose misfit the likelihood overstates where their dynamics are new.
ATTEMPTS = 3
# A form replaces an equation if it leads by this many nats.
LEAD = 2.0
MOST_SWEEPS = 3


def rewritten(state: PartialFormula, detected: Detected) -> PartialFormula:
    """Each equation in turn gives way to a more probable form of all the variables, until none does."""
    outputs, idle = model_of(state.runs).template.variables.outputs, 0
    for output in list(range(outputs)) * MOST_SWEEPS:
        better = _with_whole_form(state, output, detected)
        state, idle = (reweighted(better), 0) if better else (state, idle + 1)
        if idle == outputs:
            break
    return state


def _with_whole_form(state: PartialFormula, output: int, detected: Detected) -> PartialFormula | None:
    whole = model_of(state.runs)
    parts, variables = model_of(state.runs).parts, whole.template.variables
    places = [i for i, part in enumerate(parts) if part.outputs == (output,)]
    curves = {i: part for i in places if isinstance(part := parts[i], Terms)}
    others = [i for i in places if i not in curves]
    likelihood = likelihood_of(state.runs, output, range(len(variables)), [*curves, *others])
    if likelihood is None:
        return None
    beside = tuple(dict.fromkeys(summand for i in others for summand in _form_at(state, i)))
    seeds = [beside, *(form for curve in curves.values() for form in polynomial_seeds(curve))]
    forms = FormSearch(output, whole.size_of(output), likelihood, seeds, list(curves.values()), beside)
    present = float(((likelihood.target - likelihood.operator @ likelihood.present) ** 2).sum()) / 2

    # The form takes the equation's first place, or a new one, and its constant the last.
    first, fits = places[0] if len(places) > 1 else len(parts), list[tuple[float, FormFit, Fit]]()
    likely = [x for x in forms.ranked if x.score < forms.standing - LEAD][:ATTEMPTS]
    short = [x for x in forms.sums if x.length + present < forms.standing - LEAD][:ATTEMPTS]
    for fit in {key_of(x.form): x for x in (*likely, *short)}.values():
        trial = dict(enumerate(parts)) | dict.fromkeys(places, constant_part(output, None, 0.0))
        trial[first], level = forms.part(fit)
        trial[places[-1]] = constant_part(output, level, forms.size)
        if fitted := refit(list(trial.values()), state.runs):
            # The likelihood is linearised about other dynamics, so the run itself gives the misfit.
            fits.append(
                (fit.length + forms.doubt(fit) + present + added_misfit(fitted.runs, state.runs), fit, fitted)
            )
    for score, fit, fitted in sorted(fits, key=lambda each: each[0]):
        if score < forms.standing - LEAD and runs_as_well(better := with_fit(state, fitted), detected):
            chosen = {i: each for i, each in state.chosen.items() if i not in places}
            rivals = dict(state.runners_up) | dict.fromkeys(places)
            return replace(
                better,
                chosen=chosen | {first: fit},
                runners_up=rivals | {first: forms.runner_up(fit, variables)},
                rewritten=state.rewritten | {output},
            )
    return None


def _form_at(state: PartialFormula, place: int) -> Form:
    """That of a closed part. Those that no search chose are linear terms and constants."""
    part = model_of(state.runs).parts[place]
    if place in state.chosen:
        return state.chosen[place].form
    return (Summand(tuple(map(Atom, part.block))),) * len(part.mean)
