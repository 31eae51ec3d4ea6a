"""A model as a sum of parts, each a curve or a closed form, and the family that fits them together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from torchlpv.bases import Basis, Term, basis_values
from torchlpv.bases.closed_forms import ClosedForm, is_known
from torchlpv.bases.expressions import ZERO, Expression, factored, parameter, summands, variable
from torchlpv.fitting.families import Draft, WeightedSum
from torchlpv.model import function
from torchlpv.model.parameters import Parameters, coupled
from torchlpv.model.simulation.field import array

# A parameter's prior is this many times as wide as its natural size, so that it only keeps steps finite.
WIDE = 30.0
# A direction of a curve's prior that is below this share of the widest one is rounding.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Curve:
    """The subfunction of one `block`, with the weights `mean` + `root` `theta`. θ is standard normal."""

    output: int
    block: tuple[int, ...]
    terms: tuple[Basis, ...]
    mean: Tensor
    root: Tensor
    theta: np.ndarray

    @property
    def outputs(self) -> tuple[int, ...]:
        return (self.output,)

    @property
    def weights(self) -> Tensor:
        return self.mean + self.root @ self.root.new_tensor(self.theta)

    def at(self, theta: np.ndarray) -> "Curve":
        return replace(self, theta=theta)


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
    def theta(self) -> np.ndarray:
        return np.zeros(len(self.values))

    def at(self, theta: np.ndarray) -> "Closed":
        """The part with its parameters, and their prior, moved."""
        return replace(self, values=self.values + self.widths * theta)


Part = Curve | Closed


def single(output: int, shape: Expression, value: float, size: float) -> Closed:
    """One coefficient, whose natural `size` is given, times a `shape` without parameters."""
    return Closed({output: parameter(0) * shape}, np.array([value]), WIDE * np.array([max(size, abs(value))]))


def is_constant(part: Part, output: int) -> bool:
    """Whether it is the free constant of that output's f."""
    return isinstance(part, Closed) and not part.known and not part.block and part.outputs == (output,)


@dataclass(frozen=True, eq=False)
class Assembly:
    """The family of the sum of `parts`. The `template` gives the variables and their scales.

    A part's coordinates move the first of its outputs, or in an echo the one at this `turn`.
    """

    template: Parameters
    parts: tuple[Part, ...]
    turn: int = 0

    def draft(self, like: Draft) -> Draft:
        """The parts as they stand, with the dead times of another draft."""
        return replace(like, family=self, theta=np.concatenate([[], *(part.theta for part in self.parts)]))

    @cached_property
    def places(self) -> list[slice]:
        """Where each part's coordinates are."""
        ends = [0, *accumulate(len(part.theta) for part in self.parts)]
        return [slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)]

    @cached_property
    def owners(self) -> np.ndarray:
        return np.array([self._owner(part) for part in self.parts for _ in part.theta], np.int64)

    @cached_property
    def echoes(self) -> list["Assembly"]:
        most = max((len(part.outputs) for part in self.parts), default=1)
        return [replace(self, turn=turn) for turn in range(1, most)]

    def at(self, theta: np.ndarray) -> tuple[Part, ...]:
        return tuple(part.at(theta[place]) for part, place in zip(self.parts, self.places, strict=True))

    def parameters(self, theta: np.ndarray, spread: np.ndarray | None = None) -> Parameters:
        """The model at θ. With a root `spread` of θ's covariance, it has bands."""
        like, parts, equations = self.template.weights, self.at(theta), []
        roots = like.new_zeros(len(theta), 0) if spread is None else like.new_tensor(spread[: len(theta)])
        for output, template in enumerate(self.template.equations):
            terms, rows = list[Basis](), [like.new_zeros(0, 1 + roots.shape[1])]
            for part, place in zip(parts, self.places, strict=True):
                if isinstance(part, Curve) and part.output == output:
                    terms += part.terms
                    rows.append(torch.column_stack([part.weights, part.root @ roots[place]]))
                elif isinstance(part, Closed) and output in part.outputs:
                    for term, weight, slopes in self._closed_terms(part, output, spread is not None):
                        terms.append(term)
                        row = torch.cat([like.new_tensor([weight]), like.new_tensor(slopes) @ roots[place]])
                        rows.append(row[None] / template.target_scale)
            both = torch.cat(rows)
            equations.append(replace(template, terms=tuple(terms), weights=both[:, 0], spread=both[:, 1:]))
        return replace(coupled(equations), spread=torch.cat([each.spread for each in equations]))

    def derivatives(self, theta: np.ndarray, points: Tensor) -> Tensor:
        found, given = points.new_zeros(len(points), len(theta)), None
        for part, place in zip(self.at(theta), self.places, strict=True):
            if self.turn >= len(part.outputs):
                continue
            if isinstance(part, Curve):
                found[:, place] = basis_values(part.terms, points) @ part.root
                continue
            given = array(self.template.centre + self.template.scale * points).T if given is None else given
            expression, size = part.expressions[self._owner(part)], self.size(self._owner(part))
            for i in expression.parameters:
                with np.errstate(all="ignore"):
                    slope = expression.derivative(parameter(i)).evaluate(given, part.values)
                # A cusp, such as that of √|x − c| at c, counts as flat.
                slope = np.nan_to_num(slope, posinf=0.0, neginf=0.0) * part.widths[i] / size
                found[:, place.start + i] = points.new_tensor(slope)
        return found

    def value(self, part: Part, output: int, points: np.ndarray) -> np.ndarray:
        """(T, variables) → (T,): what a part adds to one output's f, all in the user's units."""
        if isinstance(part, Closed):
            return part.expressions[output].evaluate(points.T, part.values) + np.zeros(len(points))
        standard = (part.mean.new_tensor(points) - self.template.centre) / self.template.scale
        return self.size(output) * array(basis_values(part.terms, standard) @ part.weights)

    def size(self, output: int) -> float:
        """The scale of one output's f."""
        return (self.template.target_scales or (self.template.target_scale,))[output]

    def _owner(self, part: Part) -> int:
        return part.outputs[min(self.turn, len(part.outputs) - 1)]

    def _closed_terms(
        self, part: Closed, output: int, bands: bool
    ) -> Iterator[tuple[ClosedForm, float, np.ndarray]]:
        """Each term, its weight and its slopes in θ. For `bands`, inner parameters add weightless terms."""
        units = tuple(self.template.centre.tolist()), tuple(self.template.scale.tolist())
        values, axes = part.values.tolist(), np.diag(part.widths)
        for coefficient, shape in map(factored, summands(part.expressions[output])):
            with np.errstate(all="ignore"):
                weight, slopes = float(coefficient.evaluate((), part.values)), np.zeros(len(values))
                for i in coefficient.parameters * bands:
                    slopes += coefficient.derivative(parameter(i)).evaluate((), part.values) * axes[i]
            yield ClosedForm(shape.substituted("parameter", values), *units, part.known), weight, slopes
            for i in shape.parameters * bands:
                tangent = shape.derivative(parameter(i)).substituted("parameter", values)
                if tangent != ZERO:
                    yield ClosedForm(tangent, *units, part.known), 0.0, weight * axes[i]


def assembly_of(draft: Draft) -> Assembly:
    """The draft's model in parts, less any known terms that it has as free weights."""
    family = draft.family
    if isinstance(family, Assembly):
        return Assembly(family.template, family.at(draft.theta))
    assert isinstance(family, WeightedSum)
    priors, parts = replace(family.template, spread=family.root).equations, list[Part]()
    for output, (prior, fitted) in enumerate(zip(priors, draft.parameters.equations, strict=True)):
        parts += [_curve(output, block, prior, draft.theta) for block in function.blocks_of(prior.found)]
        parts += straight_parts(output, fitted.found)
    return Assembly(family.template, tuple(parts))


def straight_parts(output: int, equation: Parameters) -> list[Closed]:
    """The linear terms and the constant of one f, whose subfunctions are zero at the reference point."""
    linear, slopes = list(function.linear_variables(equation)), array(function.slope_vector(equation))
    point, size = function.reference_point(equation).clone(), equation.target_scale
    point[linear] = 0.0
    constant = function.mean(equation, point[None]).item()
    reach = size * (1 + (equation.centre / equation.scale).abs().sum().item())
    lines = [single(output, variable(j), slopes[j], size / equation.scale[j].item()) for j in linear]
    return [*lines, single(output, ZERO + 1.0, constant, reach)]


def _curve(output: int, block: Sequence[int], prior: Parameters, theta: np.ndarray) -> Curve:
    own = {
        term: torch.column_stack([prior.weights[run], prior.spread[run]])
        for term, run in function.runs(prior)
        if term.variables and set(term.variables) <= set(block) and not is_known(term)
    }
    terms = [term for term, rows in own.items() if rows.any()]
    both = torch.cat([prior.spread.new_zeros(0, 1 + len(theta)), *(own[term] for term in terms)])
    origin = (function.reference_point(prior) - prior.centre) / prior.scale
    both = torch.cat([-basis_values(terms, origin[None]) @ both, both])
    left, sizes, right = torch.linalg.svd(both[:, 1:], full_matrices=False)
    kept = sizes > ROUNDING * sizes[0]
    root = left[:, kept] * sizes[kept]
    return Curve(output, tuple(block), (Term(), *terms), both[:, 0], root, array(right[kept]) @ theta)
