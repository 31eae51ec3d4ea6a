"""Setting the noise's parameters by evidence, with Newton steps on the average information."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.inference.gaussian import Posterior, half_log_det, identity, whiten, whiten_all
from torchlpv.inference.noise_model import Errors, NoiseModel

# No log power moves further in one step.
LONGEST_STEP = 2.5
# Learning stops once a step promises fewer nats than this.
ENOUGH = 0.3
# A step that does not help is cut to a third, this many times in all.
BACKTRACKS = 3
# This curvature is added in every direction, for sources that the data says nothing about.
LEAST_CURVATURE = 0.05
# Where a source is far too strong, its information underrates the curvature.
# This share of its leverage is added.
DAMPING = 0.03


@dataclass(frozen=True, eq=False)
class _Point:
    parameters: Tensor
    factors: list[Tensor]
    residual: Tensor  # whitened
    model: Tensor  # (R, n): whitened, and scaled so that model @ model.T is the fit's hat matrix
    value: float


def learn_noise(
    noise: NoiseModel,
    errors: Sequence[Errors],
    target: Float[Tensor, " rows"],
    columns: Float[Tensor, "rows weights"],
    parameters: Float[Tensor, " parameters"],
    freedom: Float[Tensor, "parameters directions"],
    steps: int,
) -> tuple[Tensor, list[Tensor]]:
    """The parameters after moving along the columns of `freedom`, and each segment's factor of W.

    The `target` is `columns` times standard normal weights, plus the errors.
    """
    prior, both = noise.prior(), torch.cat([target[:, None], columns], 1)

    def evaluate(parameters: Tensor) -> _Point:
        factors = [each.factor(parameters) for each in errors]
        whitened = whiten_all(factors, both)
        own, design = whitened[:, 0], whitened[:, 1:]
        posterior = Posterior.from_gram(design.T @ design, own @ design, design.new_ones(design.shape[1]))
        residual = own - design @ posterior.weights
        cost = (residual @ residual + parameters @ prior @ parameters) / 2 + posterior.occam
        return _Point(
            parameters, factors, residual, posterior.spread(design), -float(cost) - half_log_det(factors)
        )

    point = evaluate(parameters)
    for _ in range(steps):
        gradient, curvature = _slopes(errors, point)
        gradient = freedom.T @ (gradient - prior @ point.parameters)
        curvature = freedom.T @ (curvature + prior) @ freedom
        curvature = curvature + LEAST_CURVATURE * identity(len(gradient), gradient)
        step = torch.linalg.solve(curvature, gradient)
        if gradient @ step < 2 * ENOUGH:
            break
        step = freedom @ (LONGEST_STEP * torch.tanh(step / LONGEST_STEP))
        tries = (evaluate(noise.bounded(point.parameters + step / 3**n)) for n in range(BACKTRACKS))
        better = next((tried for tried in tries if tried.value > point.value), None)
        if better is None:
            break
        point = better
    return point.parameters, point.factors


def _slopes(errors: Sequence[Errors], point: _Point) -> tuple[Tensor, Tensor]:
    sizes = [len(factor) for factor in point.factors]
    gradient, leverage, moves = torch.zeros_like(point.parameters), torch.zeros_like(point.parameters), []
    parts = zip(errors, point.factors, point.residual.split(sizes), point.model.split(sizes), strict=True)
    for each, factor, residual, model in parts:
        response, powers = whiten(factor, each.response), each.learned_powers(point.parameters)
        seen = residual @ response
        expected = response.square().sum(0) - (model.T @ response).square().sum(0)
        gradient += 0.5 * (powers * (seen**2 - expected)) @ each.design
        leverage += (powers * expected) @ each.design
        moves.append(response @ ((powers * seen)[:, None] * each.design))
    move = torch.cat(moves)
    absorbed = point.model.T @ move
    return gradient, 0.5 * (move.T @ move - absorbed.T @ absorbed) + torch.diag(DAMPING * leverage)
