"""Whether a model leaves anything predictable in its one-step prediction errors.

If the model is right, the Kalman filter's innovations e are uncorrelated with all that was known before them.
Each test takes some such signals Z, and holds Zᵀe against its covariance by a χ² test. That covariance
allows for noise of changing size, and for the uncertainty of the model's parameters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from statistics import NormalDist
from typing import Literal

import numpy as np
from scipy.special import chdtrc

from torchlpv.errors import DataError
from torchlpv.expressions.arrays import parameter_slopes
from torchlpv.model.disturbance import Disturbance
from torchlpv.model.filtering.filter import Filter
from torchlpv.model.filtering.signals import Signals
from torchlpv.model.fitted import FittedEquations
from torchlpv.variables import signal_names

# A right model fails each kind of test with this probability, and a correlation leaves its band with it.
LEVEL = 0.01
# The correlations go back this many samples, after any dead time.
LAGS = 20
# A missing term shows late, through the plant. So each product is averaged over these numbers of samples.
MEMORIES = (1.0, 5.0, 25.0)
# With more variables than this, only each one's own powers are tried, and not their products.
MOST_MIXED = 4
# A test needs this many innovations for each of its signals to follow the χ² distribution.
SAMPLES_A_SIGNAL = 5
# The parameters' uncertainty is followed in this many directions, each for this share of a deviation.
DIRECTIONS, NUDGE = 16, 0.1
# Combinations of the signals with less than this share of the largest variance are rounding.
DEPENDENT = 1e-9

Kind = Literal["whiteness", "input", "nonlinearity"]


@dataclass(frozen=True, eq=False)
class ResidualTest:
    """The correlation of one `output`'s innovations with their own past, an `input`, or nonlinear terms."""

    kind: Kind
    output: str
    input: str | None
    lags: np.ndarray  # in samples. Empty for the nonlinear terms.
    correlation: np.ndarray  # at each lag, or with each term
    band: np.ndarray  # a right model stays within ± this, at 99 % of the lags
    probability: float  # that a right model gives correlations as large as these together
    passed: bool

    @property
    def claim(self) -> str:
        """What is tested, in words."""
        other = {"whiteness": "is white", "input": f"is uncorrelated with {self.input}"}
        return f"The residual of {self.output} {other.get(self.kind, 'is uncorrelated with nonlinear terms')}"


@dataclass(frozen=True, eq=False)
class ResidualTests:
    """The `tests` of all the outputs. A right model has `passed` them all about 97 times in 100."""

    tests: tuple[ResidualTest, ...]

    @property
    def passed(self) -> bool:
        return all(test.passed for test in self.tests)

    def __str__(self) -> str:
        verdicts = {True: "passed", False: "FAILED"}
        return "\n".join(f"{verdicts[x.passed]}  {x.claim} (p = {x.probability:.2g})" for x in self.tests)


def residual_tests(
    fitted: FittedEquations, disturbance: Disturbance, data: Sequence[Signals]
) -> ResidualTests:
    equations, filters = fitted.equations, [Filter(fitted, signals) for signals in data]
    runs = [each.run(disturbance) for each in filters]
    deviations = np.sqrt(np.concatenate([run.innovation_variances for run in runs]))
    errors = np.concatenate([run.innovations for run in runs]) / deviations
    counted = np.isfinite(errors) & np.concatenate([each.settled for each in filters])[:, None]
    errors = np.where(counted, errors, 0.0)
    points = [np.column_stack([run.before, each.inputs]) for run, each in zip(runs, filters, strict=True)]

    # How far a deviation of the parameters moves the innovations, in each direction.
    shifts = [np.zeros_like(errors)]
    for direction in _directions(fitted, np.concatenate(points)).T:
        other = replace(fitted, values=fitted.values + NUDGE * direction)
        moved = [Filter(other, each.signals, each.start).run(disturbance).innovations for each in filters]
        shifts.append(np.nan_to_num(np.concatenate(moved) / deviations - errors) / NUDGE)

    tests, outputs = [], signal_names("y", len(equations.outputs))
    for i, output in enumerate(outputs):
        rows, own = counted[:, i], np.split(errors[:, i], np.cumsum([len(x) for x in points])[:-1])
        shift = np.column_stack([each[rows, i] for each in shifts])
        for kind, input_, lags, signals in _signals(fitted, data[0].fs, i, own, points):
            if rows.sum() < SAMPLES_A_SIGNAL * signals.shape[1]:
                raise DataError(
                    f"The residual tests need {SAMPLES_A_SIGNAL * signals.shape[1]} usable samples of "
                    f"{output}, and the data has {rows.sum()}. Give a longer record."
                )
            correlation, band, probability = _correlated(errors[rows, i], signals[rows], shift)
            level = LEVEL / len(outputs) / (len(equations.inputs) if kind == "input" else 1)
            tests.append(
                ResidualTest(kind, output, input_, lags, correlation, band, probability, probability > level)
            )
    return ResidualTests(tuple(tests))


def _directions(fitted: FittedEquations, points: np.ndarray) -> np.ndarray:
    """(parameters, directions): the deviations of θ that move the equations most along the data."""
    equations, spread = fitted.equations, fitted.spread
    if spread.shape[1] <= DIRECTIONS:
        return spread
    points = points[:: max(len(points) // 500, 1)]
    effects = [parameter_slopes(function, points, fitted.values) @ spread for function in equations.functions]
    effects += [row[None] for row in spread[: len(equations.parameters)]]
    weighted = np.vstack([each / (np.linalg.norm(each) or 1.0) for each in effects])
    return spread @ np.linalg.svd(weighted, full_matrices=False)[2][:DIRECTIONS].T


def _signals(
    fitted: FittedEquations,
    fs: float,
    output: int,
    errors: Sequence[np.ndarray],
    points: Sequence[np.ndarray],
) -> Iterator[tuple[Kind, str | None, np.ndarray, np.ndarray]]:
    """For each test of an output: its kind, its input, its lags, and its signals (N, count)."""
    from scipy.signal import lfilter  # It is slow to import, and a detection does not need it.

    equations, scales = fitted.equations, fitted.equations.scales
    standard = [np.nan_to_num((each - scales.centre) / scales.scale) for each in points]

    def lagged(parts: Sequence[np.ndarray], lags: np.ndarray) -> np.ndarray:
        mean = np.concatenate(parts).mean()
        padded = [np.append(np.zeros(LAGS), part - mean) for part in parts]
        return np.column_stack(
            [np.concatenate([x[LAGS - lag : len(x) - lag] for x in padded]) for lag in lags]
        )

    past = np.arange(1, LAGS + 1)
    yield "whiteness", None, past, lagged(errors, past)
    # Under feedback, an input answers the noise of its own sample. So that sample counts only where it acts.
    first = {j: 0 if j in equations.outputs[output].variables else 1 for j in equations.input_levels}
    for each, j, delay in zip(equations.inputs, equations.input_levels, fitted.delays, strict=True):
        lags = np.arange(first[j], LAGS + 1)
        yield "input", each.name, lags + round(delay * fs), lagged([x[:, j] for x in standard], lags)

    columns = [np.concatenate([x[:, j] for x in standard]) for j in range(equations.order)]
    columns += [lagged([x[:, j] for x in standard], np.array([lag]))[:, 0] for j, lag in first.items()]
    products = [x**power for x in columns for power in (2, 3)]
    if len(columns) <= MOST_MIXED:
        products += [x * other for x, other in combinations(columns, 2)]
    terms = [np.ones(len(columns[0]))]
    for memory in MEMORIES if equations.order else MEMORIES[:1]:
        terms += [lfilter([1 / memory], [1, 1 / memory - 1], x - x.mean()) for x in products]
    yield "nonlinearity", None, np.zeros(0, int), np.column_stack(terms)


def _correlated(
    errors: np.ndarray, signals: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The correlation with each signal, its band, and the probability of the χ² statistic."""
    sizes = np.linalg.norm(signals, axis=0) * np.linalg.norm(errors)
    signals = signals / np.where(sizes > 0, sizes, 1.0)
    correlation, weighted, moved = errors @ signals, signals * errors[:, None], signals.T @ shifts
    covariance = weighted.T @ weighted + moved @ moved.T
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > DEPENDENT * variances.max()
    statistic = np.sum((correlation @ axes[:, kept]) ** 2 / variances[kept])
    band = NormalDist().inv_cdf(1 - LEVEL / 2) * np.sqrt(np.diag(covariance))
    return correlation, band, float(chdtrc(kept.sum(), statistic)) if kept.any() else 1.0
