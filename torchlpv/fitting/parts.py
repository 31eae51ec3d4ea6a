"""An equation in y whose f is a sum of parts, each some weighted terms or an expression with parameters.

This is how a detected model, a linear one, a formula and known terms become state equations to fit, and how
the fitted ones become `Parameters` again.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import torch
from scipy.linalg import block_diag

from torchlpv.bases import Basis
from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.expressions.algebra import factored, summands
from torchlpv.expressions.arrays import constants_and_slopes
from torchlpv.expressions.graph import ZERO, Expression, parameter, total
from torchlpv.fitting.parametric import ParametricModel, Prior
from torchlpv.model.parameters import Parameters, coupled
from torchlpv.model.weighted_terms import array, equations_in_y, placed, sum_of_terms, units_of

# A parameter's prior is this many times as wide as its natural size, so that it only keeps steps finite.
WIDE = 30.0
# The prior deviation of a dead time that is fitted, in samples.
DELAY_DEVIATION = 100.0
# Signals may be far cleaner than splines are exact. However many their samples, they fix no feature of the
# output more finely than this share of it.
SPLINE_RESOLUTION = 3e-5


@dataclass(frozen=True, eq=False)
class Terms:
    """Terms of one `output`'s f, with the weights `mean` + `root` @ `coordinates`. See `Prior`."""

    output: int
    terms: tuple[Basis, ...]
    mean: np.ndarray
    root: np.ndarray
    coordinates: np.ndarray
    block: tuple[int, ...] = ()  # the variables of the subfunction that they make, if they make one

    @property
    def outputs(self) -> tuple[int, ...]:
        return (self.output,)


@dataclass(frozen=True, eq=False)
class Closed:
    """An expression for each of some outputs, in the user's units, and the `values` of their parameters.

    `widths` are the parameters' prior deviations. What the user gave has their `names`, and is `known`.
    """

    expressions: Mapping[int, Expression]
    values: np.ndarray
    widths: np.ndarray
    names: tuple[str, ...] = ()
    known: bool = False

    @property
    def outputs(self) -> tuple[int, ...]:
        return tuple(self.expressions)

    @property
    def block(self) -> tuple[int, ...]:
        return tuple(sorted({j for each in self.expressions.values() for j in each.variables}))

    @property
    def mean(self) -> np.ndarray:
        return self.values

    @property
    def root(self) -> np.ndarray:
        return np.diag(self.widths)

    @property
    def coordinates(self) -> np.ndarray:
        return np.zeros(len(self.values))


Part = Terms | Closed


def single(output: int, shape: Expression, value: float, size: float) -> Closed:
    """One coefficient, whose natural `size` is given, times a `shape` without parameters."""
    return Closed({output: parameter(0) * shape}, np.array([value]), WIDE * np.array([max(size, abs(value))]))


def is_constant(part: Part, output: int) -> bool:
    """Whether it is the free constant of that output's f."""
    return isinstance(part, Closed) and not part.known and not part.block and part.outputs == (output,)


@dataclass(frozen=True, eq=False)
class SumOfParts(ParametricModel):
    """The model of some parts. Each has its own run of θ and of the coordinates, and the dead times follow.

    The `template` gives the variables and their scales. `given` holds the parts as they were at the start.
    """

    template: Parameters = field(kw_only=True)
    given: tuple[Part, ...] = field(kw_only=True)
    free_delays: tuple[int, ...] = field(kw_only=True)  # the inputs whose dead time is fitted

    @cached_property
    def rows(self) -> list[slice]:
        """Where each part's parameters are in θ."""
        return _runs([len(part.mean) for part in self.given])

    @cached_property
    def columns(self) -> list[slice]:
        """Where each part's coordinates are."""
        return _runs([len(part.coordinates) for part in self.given])

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """The parts as they stand now. The prior of a closed one is centred on its present values."""
        found = list[Part]()
        for part, rows, columns in zip(self.given, self.rows, self.columns, strict=True):
            if isinstance(part, Closed):
                found.append(replace(part, values=self.values[rows]))
            else:
                mean, root = self.prior.mean[rows], self.prior.root[rows, columns]
                found.append(replace(part, mean=mean, root=root, coordinates=self.coordinates[columns]))
        return tuple(found)

    def with_parts(self, parts: Sequence[Part]) -> "SumOfParts":
        """Other parts, with this model's variables and dead times."""
        return sum_of_parts(self.template, parts, self.delays, self.free_delays)

    def size_of(self, output: int) -> float:
        """The scale of one output's f."""
        return self.template.equations[output].target_scale

    def expression(self, place: int, output: int) -> Expression:
        """What the part at this place adds to one output's f."""
        return _expression(self.given[place], self.rows[place].start, output, self.template)

    @cached_property
    def parameters(self) -> Parameters:
        """The model as it stands, without bands."""
        return self.with_bands(np.zeros((self.size, 0)))

    def with_bands(self, spread: np.ndarray) -> Parameters:
        """The model as it stands, where spread @ spread.T is the covariance of the coordinates."""
        like, deviations, equations = self.template.weights, self.prior.root @ spread, []
        for output, template in enumerate(self.template.equations):
            terms, weights = list[Basis](), [np.zeros((0, 1 + spread.shape[1]))]
            for part, rows in zip(self.parts, self.rows, strict=True):
                if isinstance(part, Terms) and part.output == output:
                    terms += part.terms
                    weights.append(np.column_stack([self.values[rows], deviations[rows]]))
                elif isinstance(part, Closed) and output in part.outputs:
                    for term, weight, slopes in _closed_terms(part, output, template, bool(spread.size)):
                        terms.append(term)
                        weights.append(
                            np.append(weight, slopes @ deviations[rows])[None] / template.target_scale
                        )
            both = like.new_tensor(np.concatenate(weights))
            equations.append(replace(template, terms=tuple(terms), weights=both[:, 0], spread=both[:, 1:]))
        whole = coupled(equations)
        variables = replace(whole.variables, delays=tuple(self.delays.tolist()))
        return replace(whole, variables=variables, spread=torch.cat([each.spread for each in equations]))


def sum_of_parts(
    template: Parameters,
    parts: Sequence[Part],
    delays: Sequence[float] | np.ndarray,
    free: Sequence[int] = (),
) -> SumOfParts:
    """The model of the parts, with these `delays` in seconds. Those of the `free` inputs are fitted."""
    rows, seconds = _runs([len(part.mean) for part in parts]), np.array(delays, float)
    sides = [
        total(_expression(part, run.start, output, template) for part, run in zip(parts, rows, strict=True))
        for output in range(template.variables.outputs)
    ]
    delay_root = np.eye(len(seconds))[:, list(free)] * DELAY_DEVIATION / template.fs
    mean = np.concatenate([*(part.mean for part in parts), seconds])
    coordinates = np.concatenate([*(part.coordinates for part in parts), np.zeros(len(free))])
    lower = np.full(len(coordinates), -np.inf)
    lower[len(lower) - len(free) :] = -seconds[list(free)] * template.fs / DELAY_DEVIATION
    return SumOfParts(
        equations_in_y(template, sides, len(mean) - len(seconds)),
        Prior(mean, block_diag(*(part.root for part in parts), delay_root), lower),
        coordinates,
        template.held,
        SPLINE_RESOLUTION if all(isinstance(part, Terms) for part in parts) else 0.0,
        template=template,
        given=tuple(parts),
        free_delays=tuple(free),
    )


def as_it_stands(parameters: Parameters) -> SumOfParts:
    """A model with nothing to fit."""
    parts = [
        Terms(output, each.terms, array(each.weights), np.zeros((len(each.weights), 0)), np.zeros(0))
        for output, each in enumerate(parameters.equations)
    ]
    return sum_of_parts(parameters, parts, parameters.variables.delays or [0.0] * parameters.variables.inputs)


def _runs(sizes: Sequence[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise([0, *accumulate(sizes)])]


def _expression(part: Part, first: int, output: int, template: Parameters) -> Expression:
    """What a part whose parameters start at the position `first` adds to one output's f."""
    if output not in part.outputs:
        return ZERO
    if isinstance(part, Closed):
        own = [parameter(first + i) for i in range(len(part.values))]
        return part.expressions[output].substituted("parameter", own)
    # A term whose weights are zero and stay so is there only for the bands.
    moves = (part.mean != 0) | part.root.any(1)
    terms = tuple((term, first + i) for term, i in placed(part.terms) if moves[i : i + term.size].any())
    return sum_of_terms(terms, template.equations[output].target_scale, *units_of(template))


def _closed_terms(
    part: Closed, output: int, template: Parameters, bands: bool
) -> Iterator[tuple[ClosedForm, float, np.ndarray]]:
    """Each summand as a term, with its weight and that weight's slopes in the part's parameters.

    For `bands`, each parameter inside a summand adds the summand's derivative as a term of no weight.
    """
    units, values = units_of(template), part.values.tolist()
    for coefficient, shape in map(factored, summands(part.expressions[output])):
        (weight,), (slopes,) = constants_and_slopes([coefficient], part.values)
        yield ClosedForm(shape.substituted("parameter", values), *units, part.known), weight, slopes
        for i in shape.parameters if bands else ():
            tangent = shape.derivative(parameter(i)).substituted("parameter", values)
            if tangent != ZERO:
                yield ClosedForm(tangent, *units, part.known), 0.0, weight * np.eye(len(values))[i]
