"""A whole learning run, from the data to the settings."""

import json
import warnings
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path

import torch
from torch import Tensor

from torchlpv.data import Pair, require_live_sensors
from torchlpv.equations import Equation, NoiseSpectrum, build_equation, error_covariance
from torchlpv.equations.build import Data, experiments_of
from torchlpv.errors import SettingError, SolverError, TorchLPVWarning
from torchlpv.estimators.learning.checkpoint import Checkpoint, Step
from torchlpv.estimators.learning.descent import Descent
from torchlpv.estimators.learning.learned import Learned, State
from torchlpv.estimators.learning.monitoring import points_of, read_state, scalars
from torchlpv.estimators.learning.objectives import EvidencePlan, Plan
from torchlpv.estimators.learning.pilot import denoise, within
from torchlpv.estimators.learning.prior import standardised_kernel
from torchlpv.estimators.learning.support import needed_variables
from torchlpv.kernels import Kernel
from torchlpv.progress import Event, Progress, silent
from torchlpv.qp import Solver

# This many numbers tell one set of data from another.
DIGEST = 16
# Nats by which a loss may differ between two processors or solvers.
SAME_LOSS = 0.1


def learn(
    data: Data,
    na: int = 1,
    nb: int = 2,
    plan: Plan | None = None,
    *,
    kernel: Kernel | None = None,
    solver: str | Solver = "cvxpylayers",
    noise: NoiseSpectrum | None = None,
    band: float | None = None,
    transient_degree: int | None = None,
    hold: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    device: torch.device | str | None = None,
    progress: Progress = silent,
) -> Learned:
    """Learn lengthscales, amplitude, ridge and penalties by gradient, as `plan` says: by default by evidence.

    `kernel` gives the shape that the lengthscales stretch. Each step is reported to `progress` and saved in
    the file `checkpoint`, from which the same call goes on after an interruption, or with more steps.
    """
    plan = EvidencePlan() if plan is None else plan
    if not isinstance(plan, Plan):
        raise SettingError(f"plan is {plan!r}. Give an EvidencePlan or a SelectorPlan.")
    if not isinstance(noise, NoiseSpectrum | None):
        raise SettingError(f"noise is {noise!r}. Give a NoiseSpectrum, or None to have it estimated.")
    require_live_sensors(
        [item.perturbed if isinstance(item, Pair) else item for item in experiments_of(data)]
    )
    whole = build_equation(
        data, na, nb, band=band, transient_degree=transient_degree, hold=hold, device=device
    )
    equation, total = within(whole.standardised(), plan.rows), len(whole.segments)
    if (count := len(equation.segments)) < total:
        message = f"Learning uses {count} of the data's {total} segments, evenly spaced, to keep steps quick."
        warnings.warn(message, TorchLPVWarning, stacklevel=2)
    stretched = plan.kernel(equation.variables, standardised_kernel(kernel, equation))
    estimator = plan.estimator(stretched, solver).to(equation.target.device)
    descent = Descent(estimator.named_parameters(), plan.rate)
    saved = _identity(plan, equation, stretched, noise)
    path = None if checkpoint is None else Path(checkpoint)
    if path:
        saved.resume(path, len(descent.position))
    equation, covariance = denoise(equation, noise, progress)

    positions = []
    for step in range(max(plan.steps, len(saved.steps))):
        positions.append(descent.position)
        if step == len(saved.steps):
            try:
                score = plan.score(estimator, equation, covariance)
                gradient = descent.gradient(score.loss)
            except SolverError as error:
                raise SolverError(f"Learning failed at step {step}. {error}") from error
            state = read_state(step, estimator, stretched, score)
            message = f"Step {step + 1} of {plan.steps}: loss {state.loss:.1f}"
            progress(Event(message, step, scalars(state, descent.norms(gradient))))
            saved.steps.append(Step(state.loss, gradient.tolist()))
            saved.finished = len(saved.steps) == int(plan.steps)
            if path:
                saved.save(path)
        descent.step(covariance.new_tensor(saved.steps[step].gradient))

    @torch.no_grad()
    def state_at(step: int) -> State:
        descent.move_to(positions[step])
        return read_state(step, estimator, stretched, plan.score(estimator, equation, covariance))

    losses = tuple(step.loss for step in saved.steps)
    first, ranked = state_at(0), losses
    if abs(first.loss - losses[0]) > SAME_LOSS:
        # The checkpoint's steps were scored under another estimate of the noise.
        ranked = tuple(state_at(step).loss for step in range(len(losses)))
    best = state_at(ranked.index(min(ranked)))
    penalty = None
    if any(name in best.support for name in equation.variables.names):
        kept, penalty = needed_variables(estimator, equation, covariance)
        # An entry of the Hessian stays only with both of its variables.
        support = {
            name: name in kept or ("," in name and alive and set(name.split(",")) <= set(kept))
            for name, alive in best.support.items()
        }
        best = replace(best, support=support)
    points, scales = (equation.centre + equation.scale * points_of(equation)).cpu(), equation.scale.cpu()
    names = equation.variables.names
    return Learned(first, best, losses, estimator, names, points.numpy(), scales.numpy(), penalty)


@torch.no_grad()
def _identity(plan: Plan, equation: Equation, kernel: Kernel, noise: NoiseSpectrum | None) -> Checkpoint:
    """An empty checkpoint that tells this run from others. The solver and the number of steps may change."""
    settings = {field.name: getattr(plan, field.name) for field in fields(plan) if field.name != "steps"}
    settings |= {"mode": type(plan).__name__, "candidates": equation.variables.names}
    points = points_of(equation)
    digests = {"data": equation.rows(equation.target), "kernel": kernel(points[:1], points)}
    digests["noise"] = points.new_zeros(1)
    if noise is not None:
        digests["noise"] = error_covariance(equation, torch.ones_like(equation.trajectory), noise).diagonal()
    plain = json.loads(json.dumps(settings, default=lambda x: dict(x) if hasattr(x, "keys") else x.tolist()))
    return Checkpoint(plain, {name: _digest(values) for name, values in digests.items()})


def _digest(values: Tensor) -> list[float]:
    return [part.sum().item() for part in values.tensor_split(DIGEST)]
