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
from torchlpv.estimators.base import KernelEstimator
from torchlpv.estimators.learning.checkpoint import Checkpoint, Step
from torchlpv.estimators.learning.descent import Descent
from torchlpv.estimators.learning.learned import Learned, State
from torchlpv.estimators.learning.losses import Score
from torchlpv.estimators.learning.monitoring import points_of, read_state, scalars
from torchlpv.estimators.learning.objectives import EvidencePlan, Plan
from torchlpv.estimators.learning.own_parameters import LearnableKernel
from torchlpv.estimators.learning.pilot import denoise, within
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

    `kernel` gives the shape that the lengthscales stretch. Its other parameters are learned too, in a copy,
    unless they require no gradient. Each step is reported to `progress` and saved in the file `checkpoint`,
    from which the same call goes on after an interruption, or with more steps.
    A step whose solve fails is taken back and shortened, with a warning.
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
    stretched = LearnableKernel(kernel, plan.starts(equation.variables), plan.amplitude, equation.scale)
    estimator = plan.estimator(stretched, solver).to(equation.target.device)
    descent = Descent(estimator.named_parameters(), plan.rate, stretched.own)
    saved = _identity(plan, equation, stretched, noise)
    path = None if checkpoint is None else Path(checkpoint)
    if path:
        saved.resume(path, len(descent.position), sum(x.numel() for x in stretched.own.values()))
    equation, covariance = denoise(equation, noise, progress)

    def scored() -> Score:
        return plan.score(estimator, equation, covariance)

    positions = _replay(saved, descent)
    states: dict[int, State] = {}
    for step in range(len(saved.steps), plan.steps):
        evaluation = descent.evaluate(scored, step)
        if evaluation is not None:
            positions.append(descent.position)
            state = states[step] = read_state(step, estimator, stretched, evaluation.score)
            message = f"Step {step + 1} of {plan.steps}: loss {state.loss:.1f}"
            progress(Event(message, step, scalars(state, descent.norms(evaluation.gradient))))
            saved.steps.append(Step(state.loss, evaluation.gradient.tolist(), evaluation.halvings))
        saved.finished = evaluation is None or len(saved.steps) == int(plan.steps)
        if path:
            saved.save(path)
        if evaluation is None:
            break
        descent.step(evaluation.gradient)

    @torch.no_grad()
    def state_at(step: int) -> State:
        """Move the parameters to that step. It is scored again only if it came from the checkpoint."""
        descent.move_to(positions[step])
        return states[step] if step in states else read_state(step, estimator, stretched, scored())

    losses = tuple(step.loss for step in saved.steps)
    first, ranked = state_at(0), losses
    if abs(first.loss - losses[0]) > SAME_LOSS:
        # The checkpoint's steps were scored under another estimate of the noise.
        ranked = tuple(state_at(step).loss for step in range(len(losses)))
    best = state_at(ranked.index(min(ranked)))
    best, penalty = _with_final_support(best, estimator, equation, covariance)
    points, scales = (equation.centre + equation.scale * points_of(equation)).cpu(), equation.scale.cpu()
    names = equation.variables.names
    return Learned(
        first,
        best,
        losses,
        estimator,
        names,
        points.numpy(),
        scales.numpy(),
        penalty,
        stretched.learned_copy(),
    )


def _replay(saved: Checkpoint, descent: Descent) -> list[Tensor]:
    """Take the checkpoint's steps again, from their stored gradients. Return the position of each."""
    positions = []
    for step in saved.steps:
        for _ in range(step.halvings):
            descent.halve_step()
        positions.append(descent.position)
        descent.step(descent.position.new_tensor(step.gradient))
    return positions


def _with_final_support(
    best: State, estimator: KernelEstimator, equation: Equation, covariance: Tensor
) -> tuple[State, float | None]:
    """`best` with only the variables that the evidence needs, and the order penalty that selects those."""
    if not any(name in best.support for name in equation.variables.names):
        return best, None
    try:
        kept, penalty = needed_variables(estimator, equation, covariance)
    except SolverError as error:
        message = f"The support is that of the best step, since the order selector's path failed. {error}"
        warnings.warn(message, TorchLPVWarning, stacklevel=3)
        return best, None
    # An entry of the Hessian stays only with both of its variables.
    support = {
        name: name in kept or ("," in name and alive and set(name.split(",")) <= set(kept))
        for name, alive in best.support.items()
    }
    return replace(best, support=support), penalty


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
