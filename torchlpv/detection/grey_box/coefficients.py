"""Starting values for the user's named parameters, from the known terms' free coefficients in the search."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from torchlpv.detection.grey_box.choose import GreyBoxStructure
from torchlpv.detection.grey_box.starts import scanned
from torchlpv.detection.knowledge import OutputKnowledge
from torchlpv.expressions.graph import Expression
from torchlpv.formulas.parts import straight_parts
from torchlpv.model import Parameters, function

# A coefficient's deviation is taken as at least this share of f.
FINEST = 1e-3
# A further linear term must lower the coefficients' χ² by this much.
NEEDED = 25.0
# Two such terms do equally well if their χ² differ by less than this.
ALIKE = 4.0


@dataclass(frozen=True, eq=False)
class Coefficient:
    """A known term of one `output`: its `shape`, its coefficient as `given`, and what the search `found`."""

    output: int
    shape: Expression
    given: Expression
    found: float
    deviation: float


@dataclass(frozen=True, eq=False)
class Match:
    """The names' `values`, and the linear terms that need more than those give them.

    In -k*(y1 - y2) one name ties two coefficients, and a further spring on y1 is no contradiction.
    The `rivals` are such terms that would have done as well.
    """

    values: np.ndarray
    further: tuple[Coefficient, ...]
    rivals: tuple[Coefficient, ...]


def matched(
    model: Parameters,
    statements: Sequence[OutputKnowledge],
    chosen: Sequence[GreyBoxStructure],
    count: int,
    points: np.ndarray,
) -> Match:
    """The values of the `count` named parameters that best give the searched `model`'s coefficients.

    That model has its bands, which weigh the coefficients. `points` are some of the data's.
    """
    inner = {i: value for each in chosen for i, value in each.inner.items()}
    values = np.ones(count)
    values[list(inner)] = list(inner.values())
    outer = [i for i in range(count) if i not in inner]

    def fit(targets: Sequence[Coefficient]) -> tuple[float, np.ndarray]:
        """The least χ² over the parameters outside the terms' functions, and all values there."""

        def residuals(trials: np.ndarray) -> np.ndarray:
            whole = np.tile(values[:, None], trials.shape[1])
            whole[outer] = trials
            gaps = ((x.given.evaluate((), whole) - x.found) / x.deviation for x in targets)
            return np.array([np.broadcast_to(gap, trials.shape[1]) for gap in gaps])

        best = values.copy()
        best[outer] = scanned(residuals, len(outer))
        return float(np.sum(residuals(best[outer, None]) ** 2)), best

    targets = list(_coefficients(model, statements, chosen, points))
    further, rivals = [], []
    misfit, best = fit(targets)
    while misfit > NEEDED and len(targets) > 1:
        lines = (x for x in targets if x.shape.operation == "variable" and x.given.parameters)
        trials = {x: fit([each for each in targets if each is not x]) for x in lines}
        least = min((each[0] for each in trials.values()), default=misfit)
        if not least < misfit - NEEDED:
            break
        # Of terms that do equally well, an output's own is the likeliest: a leak, or a spring to the ground.
        alike = [x for x in trials if trials[x][0] < least + ALIKE]
        first = min(alike, key=lambda x: model.variables.each[x.shape.variables[0]].signal != x.output)
        misfit, best = trials[first]
        targets.remove(first)
        further.append(first)
        rivals += alike
    return Match(best, tuple(further), tuple(x for x in dict.fromkeys(rivals) if x not in further))


def _coefficients(
    model: Parameters,
    statements: Sequence[OutputKnowledge],
    chosen: Sequence[GreyBoxStructure],
    points: np.ndarray,
) -> Iterator[Coefficient]:
    for output, (statement, each, equation) in enumerate(
        zip(statements, chosen, model.equations, strict=True)
    ):
        places, size = dict(function.runs(equation)), equation.target_scale
        for shape, given in statement.shapes.items():
            if not shape.variables:
                # Any curve's level is arbitrary and moves the constant, which is so known only roughly.
                level = straight_parts(output, equation.found)[-1].values[0]
                yield Coefficient(output, shape, given, level, size)
                continue
            term = each.terms[shape]
            run = places.get(term, slice(0))
            finest = FINEST / np.nanstd(term.expression.evaluate(points.T))
            deviation = max(equation.spread[run].norm().item(), finest)
            yield Coefficient(
                output, shape, given, size * equation.weights[run].sum().item(), size * deviation
            )
