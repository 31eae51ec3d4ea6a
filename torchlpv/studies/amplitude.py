"""Algorithm 1's outer loop: repeat an experiment with a smaller perturbation until it is linear enough."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, sqrt
from typing import Literal

import torch

from torchlpv import detection
from torchlpv.data import Pair
from torchlpv.detection.assessment.small_output import output_error, slopes
from torchlpv.detection.result import Result
from torchlpv.equations import NoiseSpectrum, build_equation
from torchlpv.errors import SettingError
from torchlpv.estimators import LPVEstimator, Selector, Weighted, reweighted
from torchlpv.estimators.base import positive_number, whole_number
from torchlpv.estimators.covariance_loop import require_noise
from torchlpv.progress import Event, Progress, silent
from torchlpv.variables import Variables

__all__ = ["AmplitudeStudy", "Attempt", "reduce_amplitude"]

# With smaller steps, the scatter between two experiments would hide whether the error has fallen.
MAX_SHRINK = 0.7

Estimator = Callable[..., Result] | LPVEstimator | Selector


@dataclass(frozen=True, eq=False)
class Attempt:
    """One experiment, and the LPV model estimated from it."""

    amplitude: float  # ε
    peak_error: float  # κ_y, in the output's units
    error: float  # the RMS error, over the small output's RMS
    pair: Pair = field(repr=False)
    estimate: Result | Weighted = field(repr=False)  # from a detection, or from an estimator or selector


@dataclass(frozen=True, eq=False)
class AmplitudeStudy:
    """All `attempts`, and why they ended. The `best` is the one that reached, or else the most accurate."""

    attempts: tuple[Attempt, ...]
    outcome: Literal["reached", "noise", "exhausted"]
    threshold: float

    @property
    def best(self) -> Attempt:
        return self.attempts[-1] if self.outcome == "reached" else min(self.attempts, key=lambda a: a.error)

    def __str__(self) -> str:
        last = self.attempts[-1]
        found = f"κ_y is {last.peak_error:.2g} at the amplitude {last.amplitude:.3g}"
        if self.outcome == "reached":
            return f"{found}, which is below the threshold of {self.threshold:.2g}."
        if self.outcome == "noise":
            return (
                f"{found}, and noise limits it: a smaller perturbation will not bring it below "
                f"{self.threshold:.2g}. Use the amplitude {self.best.amplitude:.3g}, where the relative "
                "error was least, or lower the noise."
            )
        return (
            f"{found}, still above {self.threshold:.2g} after the last experiment allowed. "
            "Go on from a smaller amplitude, or raise the threshold."
        )


def reduce_amplitude(
    experiment: Callable[[float], Pair],
    amplitude: float,
    threshold: float,
    *,
    na: int = 1,
    nb: int = 2,
    estimator: Estimator | None = None,
    noise: NoiseSpectrum | None = None,
    shrink: float = 0.5,
    max_experiments: int = 8,
    progress: Progress = silent,
) -> AmplitudeStudy:
    """Call `experiment(amplitude)`, each time `shrink` times as large, until κ_y is below `threshold` (κ_o).

    κ_y is the largest error of the LPV model's small output, in the output's units. The `estimator` is
    `detect` or a function called like it, or a selector, as in the paper, which works in the data's units.
    """
    amplitude, threshold = positive_number("amplitude", amplitude), positive_number("threshold", threshold)
    whole_number("max_experiments", max_experiments, 1)
    if positive_number("shrink", shrink) > MAX_SHRINK:
        raise SettingError(f"shrink is {shrink!r}. Give a factor of at most {MAX_SHRINK}, such as 0.5.")
    if not callable(experiment):
        raise SettingError(f"experiment is {experiment!r}. Give a function from an amplitude to a Pair.")
    # An experiment may take hours, so every setting is checked before the first.
    variables = Variables(na, nb)
    require_noise(noise)
    estimator = detection.detect if estimator is None else estimator
    if not callable(estimator):
        raise SettingError(f"estimator is {estimator!r}. Give a selector, or a function such as detect.")

    attempts: list[Attempt] = []
    for step in range(max_experiments):
        pair = experiment(amplitude)
        if not isinstance(pair, Pair):
            raise SettingError(f"The experiment returned a {type(pair).__name__}. Have it return a Pair.")
        attempts.append(_attempt(amplitude, pair, variables, estimator, noise))
        kappa, share = attempts[-1].peak_error, attempts[-1].error
        scalars = {"amplitude/epsilon": amplitude, "amplitude/kappa_y": kappa}
        progress(Event(f"Amplitude {amplitude:.3g}: κ_y = {kappa:.2g}", step, scalars))
        if kappa < threshold:
            return AmplitudeStudy(tuple(attempts), "reached", threshold)
        # The error's share falls with the amplitude if it is distortion, stays if it is the estimate's bias,
        # and grows by 1 / shrink if it is noise. The line is drawn halfway between the last two.
        if step and attempts[-2].error / sqrt(shrink) < share < inf:
            return AmplitudeStudy(tuple(attempts), "noise", threshold)
        amplitude *= shrink
    return AmplitudeStudy(tuple(attempts), "exhausted", threshold)


def _attempt(
    amplitude: float, pair: Pair, variables: Variables, estimator: Estimator, noise: NoiseSpectrum | None
) -> Attempt:
    equation = build_equation(pair, variables.na, variables.nb)
    estimate: Result | Weighted
    if isinstance(estimator, LPVEstimator | Selector):
        with torch.no_grad():
            estimate = reweighted(estimator, equation, noise)
            coefficients = estimate.fit.coefficients()
    else:
        estimate = estimator(pair, variables.na, variables.nb, noise=noise)
        coefficients = slopes(estimate.model, equation.trajectory)
    error = output_error(equation, coefficients)
    share = float(error.norm() / equation.signals[:, 0].norm())
    return Attempt(amplitude, float(error.abs().max()), share, pair, estimate)
