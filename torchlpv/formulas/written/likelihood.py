"""The `Likelihood` of one unknown function in written equations.

The function may stand anywhere in the rates and the outputs. So a finer spline with weights of zero is added
to it at each use, and the fit's normal equations give χ² as a function of those weights. Any other function
maps to them by a least-squares fit of its difference from the present one.
"""

from dataclasses import replace

import numpy as np
import torch
from scipy.linalg import block_diag

from torchlpv.expressions.graph import Expression, rewritten, spline
from torchlpv.expressions.splines import Knots, TensorSpline
from torchlpv.fitting.normal_equations import NormalEquations
from torchlpv.fitting.parametric import ParametricModel, Prior
from torchlpv.fitting.runs import Runs
from torchlpv.formulas.likelihood import Likelihood, profiled_rows
from torchlpv.formulas.nodes import along_variable, scattered
from torchlpv.proposals.written.search import model_in

# Another parameter may make up for a change of the function's level, slope or scale, as k does in k*f(u).
# The data then leaves these open, so a form is held to the curve's, within this share of the curve's spread.
OPEN_SHARE = 0.05


def likelihood_of(runs: Runs, name: str) -> Likelihood | None:
    """For a function of the arguments of `name`, in its place. None if the derivatives overflow.

    The likelihood's first columns are those of the curve's smooth part, and the rest those of its line.
    """
    model = model_in(runs)
    curve = model.present.curves[name]
    standing = next(each.spline for each in model.equations.curves if each.name == name)
    axes = (_halved(curve.axes[0]),) if len(curve.axes) == 1 else curve.axes
    probe = TensorSpline(axes, len(model.values))
    equations = NormalEquations(runs.of(_with_probe(model, standing, probe, curve.size)))
    if not equations.usable:
        return None
    own = list(range(model.size)[model.columns[name]])
    own = own[curve.straight_count :] + own[: curve.straight_count]
    rows = profiled_rows(equations, own, probe.size, np.ones(model.size))

    points = model.arguments(np.concatenate([run.trajectory for run in runs.by_window]))[name]
    block = tuple(range(len(axes)))
    nodes, shares = along_variable(points, 0) if len(block) == 1 else scattered(points, block)
    density, present = shares.sum(0) / shares.shape[0], curve(nodes)
    operator = rows.probes / curve.size @ _projection(probe, nodes, density)
    slopes = [standing.differentiated(j).evaluate(list(nodes.T), model.values).numpy() for j in block]
    held = _holding_rows(nodes, density, present)
    return Likelihood(
        block=block,
        nodes=nodes,
        density=density,
        operator=np.concatenate([operator, held]),
        target=np.concatenate([rows.residual + operator @ present, held @ present]),
        present=present,
        slopes=np.column_stack(slopes),
        columns=np.pad(rows.own, ((0, len(held)), (0, 0))),
    )


def _halved(knots: Knots) -> Knots:
    """The knots, with one more in the middle of each interval."""
    count = len(knots.places)
    return Knots(tuple(np.interp(np.arange(2 * count - 1) / 2, range(count), knots.places).tolist()))


def _with_probe(
    model: ParametricModel, standing: TensorSpline, probe: TensorSpline, size: float
) -> ParametricModel:
    """The same model with the `probe` added to each use of the `standing` spline.

    The probe's weights follow all other parameters, and are `size` times their coordinates.
    """

    def probed(node: Expression) -> Expression:
        is_use = node.operation == "spline" and node.value == standing
        return node + spline(probe, *node.arguments) if is_use else node

    def extended(root: np.ndarray) -> np.ndarray:
        return block_diag(root, size * np.eye(probe.size))

    equations, prior = model.equations, model.prior
    return ParametricModel(
        replace(
            equations,
            rates=tuple(rewritten(equations.rates, probed)),
            outputs=tuple(rewritten(equations.outputs, probed)),
        ),
        Prior(
            np.pad(prior.mean, (0, probe.size)),
            extended(prior.root),
            logarithmic=np.pad(np.broadcast_to(prior.logarithmic, len(prior.mean)), (0, probe.size)),
            record_roots={record: extended(root) for record, root in prior.record_roots.items()},
        ),
        np.pad(model.coordinates, (0, probe.size)),
        model.held,
        fixed_states=model.fixed_states,
    )


def _projection(probe: TensorSpline, nodes: np.ndarray, density: np.ndarray) -> np.ndarray:
    """(weights, nodes): from values at the nodes to the weights of the spline that fits them best."""
    places, factors = probe.local(torch.from_numpy(nodes).unbind(1))
    basis = np.zeros((len(nodes), probe.size))
    np.put_along_axis(basis, places.numpy() - probe.first, factors.numpy(), axis=1)
    root = np.sqrt(density)
    return np.linalg.pinv(root[:, None] * basis, 1e-8) * root


def _holding_rows(nodes: np.ndarray, density: np.ndarray, present: np.ndarray) -> np.ndarray:
    """(rows, nodes): a function's components along a constant, each argument and the `present` function."""
    root, centred = np.sqrt(density), present - density @ present
    shapes = np.column_stack([np.ones(len(nodes)), nodes - density @ nodes, centred])
    basis = np.linalg.qr(root[:, None] * shapes)[0]
    spread = np.sqrt(density @ centred**2) + 1e-9 * np.abs(present).max() + 1e-150
    return basis.T * root / (OPEN_SHARE * spread)
