"""The disturbance that makes the filter's innovations most likely, with the plant fixed."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from torchlpv.errors import DataError
from torchlpv.model.disturbance import Disturbance
from torchlpv.model.filtering.filter import TOLERANCE, Filter
from torchlpv.model.filtering.signals import Signals, excerpts
from torchlpv.model.fitted import FittedEquations

# Each output needs this many innovations.
FEWEST_SAMPLES = 20
# The search begins with a sensor noise of this share of each output's standard deviation.
FIRST_NOISE = 0.01
# The logarithms of the ratios that are tried first: the variance that a state gains in one sample, over the
# sensor's, each as a share of its signal's.
FIRST_RATIOS = (-12.0, -8.0, -4.0, 0.0, 4.0, 8.0)
# No such logarithm goes beyond this.
WIDEST_RATIO = 25.0
# The search ends once a factor e in any variance would gain fewer nats than this, or after these steps.
FLAT, MOST_STEPS = 0.3, 25


def most_likely(fitted: FittedEquations, data: Sequence[Signals]) -> Disturbance:
    """White noise on each output, and on the rate of each state that is not simply another state.

    A common factor of all the variances has its optimum in closed form, so only their ratios are searched.
    """
    equations, filters = fitted.equations, [Filter(fitted, piece) for piece in excerpts(data)]
    driven, outputs = equations.driven, len(equations.outputs)
    if not filters:
        raise _too_few()
    settled = np.concatenate([each.settled for each in filters])
    sizes = np.append(equations.scales.scale[driven] ** 2 * data[0].fs, equations.scales.outputs**2)

    def disturbance(ratios: np.ndarray, level: float) -> Disturbance:
        """The ratios are those of the driven states and of the further outputs, to the first output."""
        values, intensities = (
            level * sizes * np.exp(np.insert(ratios, len(driven), 0.0)),
            np.zeros(equations.order),
        )
        intensities[driven] = values[: len(driven)]
        # The integrator's own error is the least that a sensor is taken to have.
        return Disturbance(
            intensities, np.maximum(values[len(driven) :], TOLERANCE**2 * sizes[len(driven) :])
        )

    def judged(ratios: np.ndarray, level: float) -> tuple[float, float]:
        """The negative logarithm of the likelihood at the best level, and that level."""
        runs = [each.run(disturbance(ratios, level)) for each in filters]
        errors = np.concatenate([run.innovations for run in runs])[settled]
        variances = np.concatenate([run.innovation_variances for run in runs])[settled]
        counted = np.isfinite(errors) & (variances > 0)
        if counted.sum(axis=0).min() < FEWEST_SAMPLES:
            raise _too_few()
        factor = max(float(np.mean(errors[counted] ** 2 / variances[counted])), 1e-30)
        return 0.5 * float(np.log(factor * variances[counted]).sum()), level * factor

    starts = [
        np.append(np.full(len(driven), x), np.zeros(outputs - 1))
        for x in FIRST_RATIOS[: None if driven else 1]
    ]
    (_, level), ratios = min(((judged(x, FIRST_NOISE**2), x) for x in starts), key=lambda each: each[0])
    if len(ratios):
        ratios = minimize(
            lambda x: judged(x, level)[0],
            ratios,
            method="L-BFGS-B",
            bounds=[(-WIDEST_RATIO, WIDEST_RATIO)] * len(ratios),
            options={"eps": 1e-3, "gtol": FLAT, "ftol": 1e-7, "maxiter": MOST_STEPS, "maxls": 8},
        ).x
    return disturbance(ratios, judged(ratios, judged(ratios, level)[1])[1])


def _too_few() -> DataError:
    return DataError(
        f"A disturbance needs at least {FEWEST_SAMPLES} samples of each output after the first few and after "
        "any dead time, along which the model can run. Give a longer record, in the model's units."
    )
