"""The search for one block of an equation in y, and its forms as parts of that equation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from torchlpv.bases import Power, Term
from torchlpv.expressions.graph import ONE, ZERO
from torchlpv.fitting.parts import WIDE, Closed, Terms, single
from torchlpv.fitting.runs import Runs
from torchlpv.formulas.form_search import FormSearch, ParametricForm, StandingCurves
from torchlpv.formulas.in_y.likelihood import likelihood_of
from torchlpv.formulas.parts import model_of
from torchlpv.formulas.search.grammar import Atom, Form, Summand


@dataclass(frozen=True)
class Block:
    """The `variables` of one function in an `output`'s f, and the `places` of the parts that make it now."""

    output: int
    variables: Sequence[int]
    places: Sequence[int]  # those of curves come first


def search_in(
    runs: Runs, block: Block, origins: Sequence[np.ndarray], seeds: Sequence[Form], beside: Form
) -> FormSearch | None:
    """The search for a form in the block's place. `beside` is the form of its parts that are no curves."""
    likelihood = likelihood_of(runs, block.output, block.variables, block.places)
    if likelihood is None:
        return None
    model, standing = model_of(runs), None
    curves = [part for i in block.places if isinstance(part := model.parts[i], Terms)]
    if curves:
        standing = StandingCurves(
            coordinates=np.concatenate([curve.coordinates for curve in curves]),
            hyperparameters=sum(1 + len(curve.block) for curve in curves),
            from_pair=any(curve.mean.any() for curve in curves),
        )
    variables = model.template.variables
    name, size = variables.signals[block.output], model.size_of(block.output)
    return FormSearch(name, variables.names, size, likelihood, origins, seeds, standing, beside)


def closed_part(output: int, form: ParametricForm) -> Closed:
    """The form without its constant."""
    return Closed({output: form.expression}, form.values, WIDE * form.sizes)


def constant_part(output: int, value: float | None, size: float = 0.0) -> Closed:
    """A fitted constant in an f of that `size`. Without a value, it is an empty part that keeps a place."""
    if value is None:
        return Closed({output: ZERO}, np.zeros(0), np.zeros(0))
    return single(output, ONE, value, size)


def polynomial_seeds(curve: Terms) -> Iterator[Form]:
    """The sum of the curve's own monomials, if it has any, with every lower power of their variables."""
    found = {Summand()}
    for term in curve.terms:
        if not isinstance(term, Term):
            continue
        highest = [factor.degree for factor in term.factors if isinstance(factor, Power)]
        if len(highest) == len(term.factors):
            for degrees in product(*(range(degree + 1) for degree in highest)):
                powers = zip(term.variables, degrees, strict=True)
                found.add(Summand(tuple(Atom(j) for j, degree in powers for _ in range(degree))))
    if any(len(summand.atoms) > 1 for summand in found):
        yield tuple(sorted(found))
