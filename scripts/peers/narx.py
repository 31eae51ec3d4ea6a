"""SysIdentPy: polynomial NARX models, whose terms FROLS chooses."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from sysidentpy.basis_function import Polynomial
from sysidentpy.model_structure_selection import FROLS
from sysidentpy.parameter_estimation import LeastSquares

from scripts.peers.problems import Drive, Fitted, Method, Problem, low_pass

# Samples in a cycle of the top frequency, after decimation. Oversampled noise biases a NARX model badly.
RATES = (8.0, 4.0, 2.7)
LAGS = (3, 5)
TERMS = (10, 20, 40)
# A long record supports more.
MORE_TERMS = (20, 40, 80)
DEGREE = 3
# The filter before decimation, in cycles a kept sample.
CUTOFF = 0.45
# Of extended least squares, which has settled by then.
ITERATIONS = 8


@dataclass(frozen=True)
class Setting:
    step: int = 1
    lags: int = 2
    degree: int = 2
    terms: int | None = None  # None leaves it to Akaike's criterion
    extended: bool = False
    # SysIdentPy's lags start at 1. An input that is not held also acts within the present sample.
    present_input: bool = False

    def __str__(self) -> str:
        if self == Setting():
            return "defaults"
        return f"step {self.step}, {self.lags} lags, {self.terms} terms{', extended' * self.extended}"


class Joined(FROLS):
    """FROLS on records of `length` samples laid end to end, without the rows that straddle two."""

    def __init__(self, length: int, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.length = length

    def run_mss_algorithm(self, psi: np.ndarray, y: np.ndarray, process_term_number: int) -> tuple:
        inside = np.arange(self.max_lag, len(y)) % self.length >= self.max_lag
        target = y[self.max_lag :][inside]
        padded = np.vstack([y[: self.max_lag], target])
        return *super().run_mss_algorithm(psi[inside], padded, process_term_number), target


def fit(problem: Problem, setting: Setting) -> Fitted:
    step, count = setting.step, problem.variables.inputs
    # The last sample's present input is not known.
    inputs = [_inputs(record.inputs, setting)[:-1] for record in problem.records]
    outputs = [(low_pass(r.y, CUTOFF / step) if step > 1 else r.y)[::step][:-1] for r in problem.records]
    model = Joined(
        len(outputs[0]),
        ylag=setting.lags,
        xlag=setting.lags if count == 1 else [list(range(1, setting.lags + 1))] * count,
        elag=min(setting.lags, problem.variables.na + 2),
        basis_function=Polynomial(setting.degree),
        order_selection=setting.terms is None,
        n_terms=setting.terms,
        # The tutorials' estimator. The constructor's forgets all but the last 50 samples or so.
        estimator=LeastSquares(unbiased=setting.extended, uiter=ITERATIONS),
    )
    model.fit(X=np.vstack(inputs), y=np.concatenate(outputs)[:, None])
    return Fitted(partial(_run, model, setting), step=step)


def _inputs(inputs: np.ndarray, setting: Setting) -> np.ndarray:
    kept = inputs[:: setting.step]
    return np.vstack([kept[1:], kept[-1:]]) if setting.present_input else kept


def _run(model: FROLS, setting: Setting, drive: Drive) -> np.ndarray:
    given = drive.initial[:: setting.step]
    start = len(given) - model.max_lag
    output = model.predict(X=_inputs(drive.inputs, setting)[start:], y=given[start:, None])
    return np.concatenate([given[:start], output[:, 0]])


def grid(problem: Problem) -> list[Setting]:
    steps = dict.fromkeys(max(1, round(problem.cycle / rate)) for rate in RATES)
    counts = MORE_TERMS if problem.long else TERMS
    return [
        Setting(step, lags, DEGREE, terms, extended, present_input=True)
        for step, lags, terms, extended in product(steps, LAGS, counts, (False, True))
    ]


NARX = Method(fit, Setting(), grid)
