"""A whole learning run, from the data to the settings."""

import json
import warnings
from dataclasses import fields
from os import PathLike
from pathlib import Path

import torch
from torch import Tensor

from torchlpv.data import Pair, require_live_sensors
from torchlpv.equations import Equation, NoiseSpectrum, build_equation, error_covariance
from torchlpv.equations.build import Data, experiments_of
from torchlpv.errors import DataError, SettingError, SolverError, TorchLPVWarning
from torchlpv.estimators.learning.checkpoint import Checkpoint, Step
from torchlpv.estimators.learning.descent import Descent
from torchlpv.estimators.learning.learned import Learned, State
from torchlpv.estimators.learning.monitoring import points_of, read_state, scalars
from torchlpv.estimators.learning.objectives import EvidencePlan, Plan
from torchlpv.estimators.learning.pilot import denoise
from torchlpv.kernels import Kernel
from torchlpv.progress import Event, Progress, silent
from torchlpv.qp import Solver

# A step keeps several kernel matrices of this size squared for its gradient: about 2 GB.
MAX_POINTS = 5000
# This many numbers tell one set of data from another.
DIGEST = 16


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
    equation = _thinned(whole.standardised(), plan.rows)
    stretched = plan.kernel(equation.variables, kernel)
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
    first, best = state_at(0), state_at(losses.index(min(losses)))
    points, scales = (equation.centre + equation.scale * points_of(equation)).cpu(), equation.scale.cpu()
    return Learned(first, best, losses, estimator, equation.variables.names, points.numpy(), scales.numpy())


def _thinned(equation: Equation, rows: int) -> Equation:
    """Evenly spaced segments within the limits, and at least one."""
    total = len(equation.segments)
    longest = max(segment.length for segment in equation.segments)
    if longest > MAX_POINTS:
        raise DataError(
            f"One segment of this data has {longest:,} points, and learning takes at most {MAX_POINTS:,}. "
            "Use a shorter stretch, a lower sample rate or a wider band."
        )
    if equation.size <= rows and len(equation.time) <= MAX_POINTS:
        return equation
    count = max(1, min(rows // max(segment.size for segment in equation.segments), MAX_POINTS // longest))
    if count < total:
        message = f"Learning uses {count} of the data's {total} segments, evenly spaced, to keep steps quick."
        warnings.warn(message, TorchLPVWarning, stacklevel=3)
    return equation.part([(2 * i + 1) * total // (2 * count) for i in range(count)])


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
