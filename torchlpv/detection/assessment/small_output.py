"""κ_y, the error of the LPV model's small output, and what it says about the perturbation's amplitude."""

from functools import reduce
from math import inf, sqrt

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor

from torchlpv.detection.result import Diagnostic
from torchlpv.equations import Equation, build_equation
from torchlpv.equations.experiments import Data
from torchlpv.errors import DataError
from torchlpv.model import Model, function
from torchlpv.wording import percent

# Steps of the integration between two points of the grid. The error's own error is then under 1 %.
SUBSTEPS = 4
# Of a long record, this many evenly spaced segments tell enough.
MAX_SEGMENTS = 8
# Once a free response has grown this much, fitting the initial state leaves only rounding.
MAX_GROWTH = 1e12
# Shares of the small output's RMS. Distortion above the first biases the coefficients visibly, and advice
# aims at the second. An error above the third is a signal-to-noise ratio below 12 dB.
MAX_DISTORTION = 0.02
AIMED_DISTORTION = 0.005
MAX_ERROR = 0.25
# However linear a model looks, a small output above this share of the large one is no perturbation.
LARGEST_SHARE = 0.2


def output_error(equation: Equation, coefficients: Tensor) -> Tensor:
    """(T,): the measured small output less the LPV model's, in the user's units. Its peak is κ_y.

    `coefficients` (T, variables) are in the equation's units. The measurement is limited to the equation's
    band, and each segment starts from the state that fits it best. A run that diverges gives infinity.
    """
    if equation.directions is None:
        raise DataError("κ_y is the error of a small output, and only a pair has one. Give a Pair.")
    coefficients = coefficients.detach()
    return _response(equation, coefficients, equation.target - (coefficients * equation.directions).sum(1))


def check_amplitude(model: Model, data: Data | Equation) -> Diagnostic:
    """κ_y of `model` on a pair, as the value, with advice on the perturbation's amplitude.

    The model's own curvature tells how much of the small output is distortion, which no LPV model can follow.
    """
    equation = data if isinstance(data, Equation) else _equation_for(model, data)
    equation = equation.thinned(MAX_SEGMENTS)
    equation = equation.rescaled(torch.zeros_like(equation.centre), torch.ones_like(equation.scale), 1.0)
    points, small = equation.trajectory, equation.signals
    coefficients = slopes(model, points)
    error = output_error(equation, coefficients)
    with torch.no_grad():
        step = equation.reach * small
        secant = (model(points + step) - model(points - step)) / (2 * equation.reach)
    distortion = _response(equation, coefficients, secant - (coefficients * small).sum(1))

    size, kappa = _rms(small[:, 0]), float(error.abs().max())
    if kappa == inf:
        message = "The model's linearisation diverges along the data, so κ_y cannot judge the perturbation."
        return Diagnostic("amplitude", True, message)
    missed, bent = _rms(error) / size, _rms(distortion) / size
    # Distortion is of third order in the amplitude, so its share is of second order.
    room = min(
        sqrt(AIMED_DISTORTION / bent) if bent else inf, LARGEST_SHARE * float(points[:, 0].std()) / size
    )
    found = f"The LPV model misses the small output by {percent(missed)} RMS, and at most κ_y = {kappa:.2g}."
    if bent > MAX_DISTORTION:
        advice = (
            f"The perturbation is too large: {percent(bent)} of the small output is nonlinear distortion. "
            f"Multiply its amplitude by {sqrt(AIMED_DISTORTION / bent):.1g}."
        )
    elif missed <= MAX_ERROR:
        advice = "The perturbation's amplitude is suitable."
    elif room >= 2:
        advice = (
            "That is noise or the model's fault, not distortion, so the perturbation may be too small. "
            f"Multiply its amplitude by up to {float(f'{room:.1g}'):g}."
        )
    else:
        advice = "A larger perturbation would be distorted, so record for longer, or try other orders."
    return Diagnostic("amplitude", bent > MAX_DISTORTION or missed > MAX_ERROR, f"{found} {advice}", kappa)


@torch.no_grad()
def slopes(model: Model, points: Tensor) -> Tensor:
    """(T, variables): the model's LPV coefficients, without the cost of their uncertainty."""
    return function.slopes(model.definition, points)


def _equation_for(model: Model, data: Data) -> Equation:
    variables, device = model.variables, model.weights.device
    return build_equation(data, variables.na, variables.nb, hold=model.held, device=device)


def _rms(values: Tensor) -> float:
    return float(values.square().mean().sqrt())


def _response(equation: Equation, coefficients: Tensor, forcing: Tensor) -> Tensor:
    """(T,): the least δ with δ⁽ⁿᵃ⁺¹⁾ = Σ aₙ δ⁽ⁿ⁾ + forcing in each segment, in the user's units."""
    order = equation.variables.na + 1
    table = torch.column_stack([coefficients[:, :order] / equation.scale[:order], forcing])
    parts = []
    for segment, part in zip(equation.segments, equation.split(table * equation.target_scale), strict=True):
        powers = np.array([*range(order, 0, -1), order])
        parts.append(_least_solution(part.cpu().numpy() * (segment.step / equation.fs) ** powers))
    return forcing.new_tensor(np.concatenate(parts))


def _least_solution(table: np.ndarray) -> np.ndarray:
    """`table` holds a₀, a₁, … and the forcing at each point of a grid with a step of 1."""
    count, size = table.shape
    # The last state is the constant 1. Exponentials at the midpoints stay stable however stiff the model is.
    rates = np.zeros(((count - 1) * SUBSTEPS, size, size))
    rates[:, :-2, 1:-1] = np.eye(size - 2)
    rates[:, -2] = CubicSpline(np.arange(count), table)((np.arange(len(rates)) + 0.5) / SUBSTEPS)
    unit = np.abs(table[:, -1]).max() or 1.0
    rates[:, -2, -1] /= unit
    steps = torch.linalg.matrix_exp(torch.from_numpy(rates / SUBSTEPS)).numpy()
    state, outputs = np.eye(size), np.eye(1, size).repeat(count, 0)
    with np.errstate(all="ignore"):
        moves = reduce(np.matmul, (steps[i::SUBSTEPS] for i in reversed(range(SUBSTEPS))))
        for i, move in enumerate(moves, start=1):
            state = move @ state
            outputs[i] = state[0]
    free, forced = outputs[:, :-1], outputs[:, -1]
    if not np.abs(free[:, 0]).max() < MAX_GROWTH or not np.isfinite(outputs).all():
        return np.full(count, inf)
    basis = np.linalg.qr(free)[0]
    return unit * (forced - basis @ (basis.T @ forced))
