"""A free run, and its derivatives with respect to the model's coordinates and its starting state."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from torch import Tensor

from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.fitting import compiled
from torchlpv.fitting.families import Draft
from torchlpv.fitting.stretches import Stretch, Window
from torchlpv.inference.gaussian import identity
from torchlpv.model import function
from torchlpv.model.simulation.field import array
from torchlpv.model.simulation.plant import Plant

# The linearised equation is held constant over steps in which the signals turn by at most this many radians.
# That leaves the derivatives a few per cent off, which slows a Gauss–Newton fit and does not bias it.
LONGEST_TURN, MOST_STEPS = 0.45, 3
# Finite differences move a delay by this many samples, and f by about this share of itself.
DELAY_STEP, WEIGHT_STEP = 0.02, 1e-3
# The terms are evaluated on this many samples at a time.
CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Trace:
    """A run over one window, with the standardised `states` at the `edges` of each interval."""

    plant: Plant
    window: Window
    edges: np.ndarray
    states: np.ndarray
    finished: bool

    @property
    def y(self) -> np.ndarray:
        """(samples, outputs), in the user's units."""
        return self.plant.restore(self.states[:: len(self.edges) - 1])[:, self.plant.outputs]

    @property
    def trajectory(self) -> np.ndarray:
        """(samples, variables), in the user's units."""
        states = self.plant.restore(self.states[:: len(self.edges) - 1])
        return np.column_stack([states, self.plant.inputs(0.0, self.window.start, len(states))])


def trace(plant: Plant, window: Window, state: np.ndarray) -> Trace:
    # A standardised state's gain is the RMS frequency of the one before it.
    steps = min(max(ceil(plant.dynamics.gains.max() / LONGEST_TURN), 1), MOST_STEPS)
    edges = np.unique([*plant.edges, *np.arange(steps) / steps])
    path = plant.trace(state, window.stop - window.start, window.start, edges)
    return Trace(plant, window, edges, path.states, path.finished)


def jacobian(draft: Draft, stretch: Stretch, run: Trace) -> np.ndarray:
    """(samples, outputs, draft.size + states): the derivatives of `run.y`, for a run that finished."""
    count, found = len(draft.theta), _linearised(draft, run)
    for echo in draft.family.echoes:
        found[..., :count] += _linearised(replace(draft, family=echo), run)[..., :count]
    differenced = list(range(count, draft.size))
    steps = np.full(draft.size, DELAY_STEP)
    if len(run.plant.dynamics.jumps):  # the state's jumps depend on f's linear terms too
        axes = identity(len(draft.parameters.variables) + 1, draft.parameters.scale)[:, 1:]
        near, far = (array(draft.family.derivatives(draft.theta, reach * axes)) for reach in (1.0, 2.0))
        sizes = np.abs(near - near[0]).max(0)
        linear = np.flatnonzero((sizes > 0) & (np.abs(far - 2 * near + near[0]).max(0) <= 1e-9 * sizes))
        steps[linear], differenced = WEIGHT_STEP / sizes[linear], [*differenced, *linear]
    for column in differenced:
        moved = draft.moved(steps * (np.arange(draft.size) == column))
        other = trace(stretch.plant(moved.parameters, run.plant.tolerance), run.window, run.states[0])
        found[..., column] = (other.y - run.y) / steps[column] if other.finished else 0.0
    return found


def pulled_back(draft: Draft, run: Trace, output: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How sums of `run.y`, under `weights` (samples, outputs, sums), follow one output's standardised f.

    Gives the points (steps, variables) that the run passes, and the derivatives (steps, sums) with respect to
    f's value at each. This is the adjoint of the variational equation.
    """
    plant = run.plant
    fixed, tops = _chain(plant)
    points, slopes = _rates(draft, run, 0, len(weights) - 1)
    found = np.zeros((len(points), weights.shape[2]))
    scaled = np.ascontiguousarray(weights * plant.field.scale[plant.outputs, None])
    compiled.pull_back(
        fixed, tops, slopes, tops[output], np.diff(run.edges), np.array(plant.outputs), scaled, found
    )
    return array(points), found * plant.dynamics.gains[tops[output]]


def _linearised(draft: Draft, run: Trace) -> np.ndarray:
    """`jacobian` by the variational equation, with zeros for the delays."""
    plant, parameters, samples = run.plant, draft.parameters, run.window.stop - run.window.start
    order, (fixed, tops) = plant.order, _chain(plant)
    sensitivities = np.eye(order, draft.size + order, draft.size)
    found = np.zeros((samples, len(tops), draft.size + order))
    found[0] = sensitivities[plant.outputs]
    forced = tops[draft.family.owners]
    for first in range(0, samples - 1, CHUNK):
        at, slopes = _rates(draft, run, first, min(CHUNK, samples - 1 - first))
        forcing = array(draft.family.derivatives(draft.theta, (at - parameters.centre) / parameters.scale))
        compiled.propagate(
            sensitivities,
            fixed,
            tops,
            slopes,
            forcing * plant.dynamics.gains[forced],
            forced,
            np.diff(run.edges),
            np.array(plant.outputs),
            found[first + 1 :],
        )
    found *= plant.field.scale[plant.outputs, None]
    return found


def _chain(plant: Plant) -> tuple[np.ndarray, np.ndarray]:
    """The rate matrix in which each state follows the next, and the states whose rate is an f instead."""
    sources, gains, *_ = plant.dynamics
    return np.eye(plant.order, k=1) * gains[:, None], np.flatnonzero(sources >= len(plant.field.scale))


def _rates(draft: Draft, run: Trace, first: int, count: int) -> tuple[Tensor, np.ndarray]:
    """The middle of each step in `count` samples, and there each f's row of the rate matrix."""
    plant, parameters, lengths, scale = run.plant, draft.parameters, np.diff(run.edges), run.plant.field.scale
    ends = run.states[first * len(lengths) : (first + count) * len(lengths) + 1]
    inputs = np.stack(
        [plant.inputs(x, run.window.start + first, count) for x in run.edges[:-1] + lengths / 2], 1
    )
    points = np.column_stack([plant.restore((ends[1:] + ends[:-1]) / 2), inputs.reshape(len(ends) - 1, -1)])
    at = parameters.scale.new_tensor(points)
    # A jump has no slope, but damps what crosses it. A ramp that is about one step wide does the same.
    width = plant.dynamics.gains.max() * lengths.max() / 2
    terms = tuple(x.softened(width) if isinstance(x, ClosedForm) else x for x in parameters.terms)
    equations = replace(parameters, terms=terms).equations
    slopes = np.stack([array(function.slopes(each, at, plant.order)) for each in equations], 1)
    return at, slopes * scale[: plant.order] / (scale[_chain(plant)[1], None] * plant.fs)
