"""The QP as a cvxpylayers layer."""

import warnings
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from torchlpv.errors import MissingExtraError
from torchlpv.qp.layer import LayerSolver
from torchlpv.qp.standard import StandardQP

# The backward pass tells active constraints from inactive ones only at a very accurate solution.
CLARABEL_TOLERANCE = 1e-12
# The layer takes square roots of the curvatures, whose derivative at 0 is infinite.
LEAST_CURVATURE = 1e-12
# The iterative modes stop early where constraints are nearly dependent, with gradients several percent off.
MODE = "dense"
# A kernel's rank changes at every step of learning. Unknowns are padded to a multiple of this, so that a
# compiled layer is used again.
COLUMN_BLOCK = 32


class CvxpySolver(LayerSolver):
    """Clarabel forwards, and diffcp's derivative of the cone program backwards. It works on the CPU."""

    name = "cvxpylayers"

    def layer(self, problem: StandardQP) -> Tensor:
        members = torch.nn.functional.one_hot(problem.groups, len(problem.slopes)).to(problem.rows)
        unknowns = problem.rows.shape[1]
        rows = torch.nn.functional.pad(problem.rows, (0, -unknowns % COLUMN_BLOCK))
        inputs = [rows, members, problem.above, problem.below, problem.slopes]
        elastic = problem.curvatures.requires_grad or bool(problem.curvatures.any())
        if elastic:
            inputs.append((problem.curvatures + LEAST_CURVATURE).sqrt())
        layer = _compile(len(rows), rows.shape[1], len(problem.slopes), elastic)
        options: dict[str, Any] = dict.fromkeys(
            ("tol_gap_abs", "tol_gap_rel", "tol_feas"), CLARABEL_TOLERANCE
        )
        options |= {"solve_method": "Clarabel", "max_iter": self.max_iterations, "max_threads": 1}
        if torch.is_grad_enabled() and any(part.requires_grad for part in inputs):
            options["mode"] = MODE  # refused where no gradient is needed
        (step,) = layer(*(part.cpu() for part in inputs), solver_args=options)
        return step[:unknowns].to(problem.rows)


@lru_cache(maxsize=16)
def _compile(constraints: int, unknowns: int, count: int, elastic: bool) -> Any:
    try:
        import cvxpy as cp
        from cvxpylayers.torch import CvxpyLayer
    except ImportError as error:
        raise MissingExtraError(
            f"solver=cvxpylayers cannot be imported ({error}). Install it with `pip install cvxpylayers`, "
            "or use solver=piqp where no gradient is needed."
        ) from error

    step, bounds = cp.Variable(unknowns), cp.Variable(count)
    rows, slopes = cp.Parameter((constraints, unknowns)), cp.Parameter(count)
    above, below = cp.Parameter(constraints), cp.Parameter(constraints)
    members = cp.Parameter((constraints, count))
    parameters = [rows, members, above, below, slopes]
    squared: cp.Expression = step
    if elastic:
        parameters.append(cp.Parameter(count))
        squared = cp.hstack([step, cp.multiply(parameters[-1], bounds)])
    # Naming the rows' values keeps the dense matrix out of the second inequality.
    values, limits = cp.Variable(constraints), members @ bounds
    program = cp.Problem(
        cp.Minimize(cp.sum_squares(squared) / 2 + slopes @ bounds),
        [values == rows @ step, values - limits <= above, -values - limits <= below],
    )
    with warnings.catch_warnings():
        # Advice on settings inside cvxpy and torch, which a layer's user cannot follow.
        warnings.filterwarnings("ignore", "Your problem has too many parameters|Sparse (invariant|CSR)")
        return CvxpyLayer(program, parameters, [step], canon_backend="SCIPY")
