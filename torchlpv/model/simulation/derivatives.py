"""A run's exact derivatives in the parameters, the dead times, the starting state and the inputs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from torchlpv.expressions.arrays import constants_and_slopes
from torchlpv.expressions.machine_code import Compiled, compile_jacobian
from torchlpv.model.simulation.plant import Path, Plant, rates_with_ramps
from torchlpv.solvers.integrator import IMPLICIT, SWITCH, Tape
from torchlpv.solvers.sensitivities import STAGES, Directions, Jacobians, propagate, pull_back
from torchlpv.solvers.tableaus import TABLEAUS


@dataclass(frozen=True)
class Forcing:
    """`count` functions of the variables that could be added to the rate of one `state`.

    Each is taken as constant over a step, and no step is longer than a sample over `pieces`.
    """

    state: int
    count: int
    functions: Callable[[np.ndarray], np.ndarray]  # (T, variables) → (T, count)
    pieces: int


def sensitivities(
    plant: Plant, paths: Sequence[Path], directions: np.ndarray | None = None, forcing: Forcing | None = None
) -> list[np.ndarray]:
    """For each path, the derivatives (samples, outputs, columns) of its outputs.

    The first columns are along those of `directions` (parameters, n). Then come the weights of any `forcing`,
    and last the starting state, measured in the states' scales.
    """
    equations, order = plant.equations, plant.equations.order
    inputs, variables = len(equations.inputs), len(equations.names)
    first_forced = 0 if directions is None else directions.shape[1]
    width = first_forced + (forcing.count if forcing else 0) + order
    rows = np.zeros((variables + len(plant.values), width))
    delays, jumps = np.zeros((inputs, width)), np.zeros((inputs, order, width))
    if directions is not None:
        rows[variables:, :first_forced] = directions
        slopes = constants_and_slopes([*(x.delay for x in equations.inputs), *plant.jumps], plant.values)[1]
        moved = slopes @ rows[variables:]
        delays, jumps = moved[:inputs], moved[inputs:].reshape(inputs, order, width)
        rows[order:variables] = delays.repeat(equations.derivatives + 1, axis=0)
    found = [np.zeros((*path.y.shape, width)) for path in paths]
    if not width:
        return found
    used = rows != 0
    spans = np.column_stack([used.argmax(1), (width - used[:, ::-1].argmax(1)) * used.any(1)])
    along = Directions(rows, spans, delays, jumps, forcing.state * width + first_forced if forcing else 0)
    jacobians, _alive = _jacobians(plant)
    late = np.flatnonzero(delays.any(1)).tolist()
    for path, outputs in zip(paths, found, strict=True):
        states = np.eye(order, width, width - order) * equations.scales.scale[:order, None]
        for tape, count in plant.tapes(path, late, forcing.pieces if forcing else 1):
            forced = (
                forcing.functions(_mean_points(tape, count, variables)) if forcing else np.zeros((count, 0))
            )
            propagate(jacobians, along, TABLEAUS, tape, count, np.ascontiguousarray(forced), states, outputs)
    return found


def _mean_points(tape: Tape, count: int, variables: int) -> np.ndarray:
    """(count, variables): the mean of the variables over each step. Other entries have no meaning."""
    weights = TABLEAUS.weights[np.minimum(tape.kinds[:count], IMPLICIT)]
    return np.einsum("es,esv->ev", weights, tape.points[:count, :, :variables])


@dataclass(frozen=True, eq=False)
class Gradient:
    """The derivatives of one weighted sum of a run's outputs."""

    state: np.ndarray
    parameters: np.ndarray
    coefficients: list[np.ndarray]  # in those of each input's `Drive`


def gradient(plant: Plant, path: Path, weights: np.ndarray) -> Gradient:
    """For the sum of a finished run's outputs under the `weights` (samples, outputs), by the adjoint."""
    equations, inputs, order = plant.equations, plant.inputs, plant.equations.order
    count, to_rate = len(equations.inputs), len(equations.names) - order
    coefficients, delays = np.zeros_like(inputs.coefficients), np.zeros(count)
    jumps, sweep = np.zeros((count, order)), _Sweep(plant, path, weights[..., None], range(count))
    for tape, forcing, on_inputs in sweep:
        samples = path.start + tape.samples
        for entry in np.flatnonzero(tape.kinds == SWITCH):
            i, costate = int(tape.times[entry]), forcing[entry, :, 0]
            jumps[i] += tape.sizes[entry] * costate
            delays[i] += tape.points[entry, 0, :order] @ costate
            coefficients[i, samples[entry] : samples[entry] + 2] += (
                inputs.jumps[i] @ costate * np.array([-1, 1])
            )
        is_step = tape.kinds <= IMPLICIT
        within = TABLEAUS.times[tape.kinds * is_step, :STAGES] * (is_step * tape.sizes * plant.fs)[:, None]
        powers = (tape.times[:, None] + within)[..., None] ** np.arange(inputs.bases.shape[1])
        for (place, i), basis in zip(inputs.driven, inputs.bases, strict=True):
            slopes = on_inputs[..., place - order]
            delays[i] -= np.sum(slopes * tape.points[:, :STAGES, place + to_rate])
            firsts = samples + (is_step & (tape.times >= inputs.switches[i]))
            shares = np.einsum("es,esp->ep", slopes, powers) @ basis.T
            np.add.at(coefficients[i], firsts[:, None] + np.arange(len(basis)), shares)
    slopes = constants_and_slopes([*(x.delay for x in equations.inputs), *plant.jumps], plant.values)[1]
    return Gradient(
        sweep.costates[:, 0],
        sweep.parameters + np.append(delays, jumps) @ slopes,
        [row[: len(drive.coefficients)] for row, drive in zip(coefficients, plant.drives, strict=True)],
    )


def responses_to_rate(
    plant: Plant, path: Path, state: int, weights: np.ndarray, pieces: int
) -> tuple[np.ndarray, np.ndarray]:
    """How sums of a run's outputs, under `weights` (samples, outputs, sums), follow the rate of one `state`.

    Returns each step's mean point (steps, variables), and the derivatives (steps, sums) with respect to a
    constant that is added to the rate during that step. No step is longer than a sample over `pieces`.
    """
    points, responses = [], []
    for tape, forcing, _ in _Sweep(plant, path, weights, (), pieces):
        steps = np.flatnonzero(tape.kinds <= IMPLICIT)
        points.append(_mean_points(tape, len(tape.kinds), len(plant.equations.names))[steps])
        responses.append(forcing[steps, state])
    return np.concatenate(points[::-1]), np.concatenate(responses[::-1])


class _Sweep:
    """The adjoint's way back through a run. It yields each part of the tape with what `pull_back` finds."""

    def __init__(
        self, plant: Plant, path: Path, weights: np.ndarray, delays: Sequence[int], pieces: int = 1
    ) -> None:
        self._plant, self._weights = plant, np.ascontiguousarray(weights, float)
        parts = plant.tapes(path, delays, pieces)
        self._tapes = [Tape(*(field[:count].copy() for field in tape)) for tape, count in parts]
        self.costates = np.zeros((plant.equations.order, weights.shape[2]))
        self.parameters = np.zeros(len(plant.values))

    def __iter__(self) -> Iterator[tuple[Tape, np.ndarray, np.ndarray]]:
        equations = self._plant.equations
        jacobians, _alive = _jacobians(self._plant)
        for tape in reversed(self._tapes):
            count = len(tape.kinds)
            forcing = np.zeros((count, *self.costates.shape))
            inputs = np.zeros((count, STAGES, len(equations.names) - equations.order))
            pull_back(
                jacobians,
                TABLEAUS,
                tape,
                count,
                self._weights,
                self.costates,
                forcing,
                inputs,
                self.parameters,
            )
            yield tape, forcing, inputs


def _jacobians(plant: Plant) -> tuple[Jacobians, list[Compiled]]:
    """The compiled derivatives, and what must be kept while they are in use."""
    equations, variables = plant.equations, len(plant.equations.names)
    parts = [compile_jacobian(x, variables) for x in (rates_with_ramps(equations)[0], equations.outputs)]
    return Jacobians(parts[0].code, parts[1].code, plant.values, variables), parts
