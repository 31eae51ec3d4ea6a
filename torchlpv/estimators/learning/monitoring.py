"""An estimator's parameters, support and coefficients at one step, for the result and for TensorBoard."""

import torch
from torch import Tensor

from torchlpv.equations import Equation
from torchlpv.estimators.base import KernelEstimator
from torchlpv.estimators.learning.descent import OWN
from torchlpv.estimators.learning.learned import State
from torchlpv.estimators.learning.losses import Score
from torchlpv.estimators.learning.own_parameters import LearnableKernel, values_of
from torchlpv.estimators.nodes import GridNodes
from torchlpv.estimators.selectors import Selector

# The coefficients are smooth, so this many points along the trajectory show them.
POINTS = 100
# No selector zeroes anything under the plain evidence. There, a term below this share of f counts as absent.
NEGLIGIBLE = 0.01
_SELECTORS = {1: "order", 2: "scheduling"}


def points_of(equation: Equation) -> Tensor:
    return GridNodes(POINTS)(equation, equation.trajectory)


@torch.no_grad()
def read_state(step: int, estimator: KernelEstimator, kernel: LearnableKernel, score: Score) -> State:
    equation, kept = score.fit.span.equation, score.fit.span.kept
    names, coefficients = equation.variables.names, score.fit.coefficients(points_of(equation))
    if score.selection is None:
        terms = coefficients.square().mean(0).sqrt() * equation.signals.std(0) / equation.target.std()
        support = {names[j]: bool(terms[j] > NEGLIGIBLE) for j in kept}
    else:
        support = {name: name in score.selection.support for name in score.selection.names}
    penalties = {}
    if isinstance(estimator, Selector):
        penalties = dict(
            zip(map(_SELECTORS.__getitem__, estimator.orders), estimator.penalties.tolist(), strict=True)
        )
    return State(
        step=step,
        loss=score.loss.item(),
        lengthscales={names[j]: kernel.lengthscales[j].item() for j in kept},
        amplitude=kernel.amplitude.item(),
        ridge=estimator.ridge.item(),
        penalties=penalties,
        support=support,
        coefficients=(coefficients * equation.target_scale / equation.scale).cpu().numpy(),
        kernel=values_of(kernel.own),
    )


def scalars(state: State, norms: dict[str, float]) -> dict[str, float]:
    """By TensorBoard tag. `norms` holds the gradient's length for each of the module's named parameters."""
    return {
        "learn/loss": state.loss,
        "learn/gradient_norm": sum(norm**2 for norm in norms.values()) ** 0.5,
        "learn/amplitude": state.amplitude,
        "learn/support_size": sum(state.support.values()),
        **{f"gradient_norm/{_short(name)}": norm for name, norm in norms.items()},
        **{OWN + name: value for name, value in state.kernel_numbers().items()},
        **{f"lengthscale/{name}": value for name, value in state.lengthscales.items()},
        **{f"penalty/{name}": value for name, value in {"ridge": state.ridge, **state.penalties}.items()},
        **{f"support/{name}": float(kept) for name, kept in state.support.items()},
    }


def _short(name: str) -> str:
    return name if name.startswith(OWN) else name.rpartition("log_")[2]
