"""The `Likelihood` of one block of an equation in y, from the runs' response to a change of its rate."""

from collections.abc import Sequence
from math import ceil

import numpy as np
import torch

from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import total, variable
from torchlpv.fitting.normal_equations import NormalEquations
from torchlpv.fitting.parts import Closed, SumOfParts, is_constant
from torchlpv.fitting.runs import Runs
from torchlpv.formulas.likelihood import Likelihood, PathLikelihood, profiled_rows
from torchlpv.formulas.nodes import along_paths, along_variable
from torchlpv.formulas.parts import model_of
from torchlpv.model.simulation.derivatives import Forcing, responses_to_rate

# Random waves span the shapes that a block may have. These are their number and their highest rate, in
# radians a standard deviation, for one variable and for several, and the lowest rate for both.
CURVE_WAVES, SURFACE_WAVES, SLOWEST = (48, 12.0), (96, 4.0), 0.3
# A function is taken as constant over a step in which the signals turn by at most this many radians. For
# that, a sample is cut into at most this many steps.
STEP_TURN, MOST_PIECES = 0.45, 3
# The prior of a closed form only keeps a fit's steps finite, so here it is multiplied by this.
FLAT = 1e-3


def likelihood_of(
    runs: Runs, output: int, block: Sequence[int], replaced: Sequence[int]
) -> Likelihood | None:
    """For a function that takes the place of the parts at `replaced`. None if the derivatives overflow."""
    model = model_of(runs)
    turn = model.equations.frequencies.max() / runs.data.stretches[0].fs  # radians in a sample
    probes = _probes(model, output, block, min(max(ceil(turn / STEP_TURN), 1), MOST_PIECES))
    equations = NormalEquations(runs, forcing=probes)
    if not equations.usable:
        return None
    own = [j for i in replaced for j in range(model.size)[model.columns[i]]]
    prior_weights = np.full(model.size, FLAT)
    for part, columns in zip(model.parts, model.columns, strict=True):
        if not isinstance(part, Closed):
            prior_weights[columns] = 1.0
    rows = profiled_rows(equations, own, probes.count, prior_weights)

    paths, responses = [], []
    for run, directions in zip(runs.by_window, runs.split(rows.directions), strict=True):
        points, slopes = responses_to_rate(run.plant, run.path, probes.state, directions, probes.pieces)
        paths.append(points)
        responses.append(slopes)
    path, response = np.concatenate(paths), np.concatenate(responses)
    if len(block) == 1:
        nodes, shares = along_variable(path, block[0])
    else:
        nodes, shares = along_paths(paths, block, turn * len(runs.residual) / len(path))
    operator = (shares.T @ response).T

    standing = [model.expression(i, output) for i in replaced]
    at_nodes = values_at(standing, nodes, model.values).sum(1)
    on_path = values_at(standing, path, model.values).sum(1)
    gradient = [total(standing).derivative(variable(j)) for j in range(nodes.shape[1])]
    kept = [part for i, part in enumerate(model.parts) if i not in replaced]
    return Likelihood(
        block=tuple(block),
        nodes=nodes,
        density=shares.sum(0) / shares.shape[0],
        operator=np.ascontiguousarray(operator),
        target=rows.residual + operator @ at_nodes,
        present=at_nodes,
        slopes=np.nan_to_num(values_at(gradient, nodes, model.values), posinf=0.0, neginf=0.0),
        columns=rows.own,
        sees_constant=not any(is_constant(part, output) and len(part.mean) for part in kept),
        path=PathLikelihood(path, response, rows.residual + on_path @ response),
    )


def _probes(model: SumOfParts, output: int, block: Sequence[int], pieces: int) -> Forcing:
    """Random waves in the block's variables, each as large as the output's f."""
    count, fastest = CURVE_WAVES if len(block) == 1 else SURFACE_WAVES
    generator, scales = np.random.default_rng(0), model.equations.scales
    rates = generator.normal(size=(len(block), count))
    rates *= np.geomspace(SLOWEST, fastest, count) / np.linalg.norm(rates, axis=0)
    phases = generator.uniform(0, 2 * np.pi, count)

    def waves(points: np.ndarray) -> np.ndarray:
        standard = ((points - scales.centre) / scales.scale)[:, list(block)]
        return model.size_of(output) * torch.from_numpy(standard @ rates + phases).cos().numpy()

    return Forcing(model.equations.driven[output], count, waves, pieces)
