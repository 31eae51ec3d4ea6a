"""PySINDy: STLSQ, the weak form and the ensemble.

Only the highest derivative is regressed, since y' = dy and the like are known. The steps are those of
`SINDy.fit`, taken apart so that the settings of a grid share their derivatives and their library.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
import pysindy as ps

from scripts.peers.problems import Fitted, Method, Problem, low_pass
from scripts.peers.sparse import SparseModel

# Of the finite differences. The default, 2, biases d2y by 4 % at Silverbox's resonance.
ACCURACY = 10
# Samples dropped at each end, at least. They cover the one-sided differences.
EDGE = 8
# On columns of unit norm. More keeps spurious terms where a library is nearly collinear.
RIDGE = 1e-7
# Neighbouring windows lie about this share of their half-width apart, so that they use all the samples.
WINDOW_SPACING = 0.5
# Widths count a cycle as this many samples at least. Fewer are too coarse for the weak form's quadrature.
SHORTEST_CYCLE = 8
# The weak form's cost grows with windows × samples.
MAX_WINDOWS = 12_000

LIBRARIES = {
    "cubic": lambda: ps.PolynomialLibrary(3),
    "powers": lambda: ps.PolynomialLibrary(7, include_interaction=False),
    "Fourier": lambda: ps.PolynomialLibrary(1) + ps.FourierLibrary(2),
    "cubic+Fourier": lambda: ps.PolynomialLibrary(3) + ps.FourierLibrary(2),
}
CUTOFFS = (1.0, 1.5, 2.5, 4.0)
WEAK_CUTOFFS = (1.5, 3.0)
WIDTHS = (0.6, 1.2)
THRESHOLDS = (0.003, 0.01, 0.03, 0.06, 0.1, 0.2, 0.4)
# The weak form of a long record resolves smaller terms.
FINE_THRESHOLDS = (0.0, 0.0003, 0.001)


@dataclass(frozen=True)
class Default:
    """PySINDy's own library, threshold, windows and smoothed differences."""

    weak: bool = False
    bagging: bool = False

    def __str__(self) -> str:
        return "defaults"


@dataclass(frozen=True)
class Setting:
    cutoff: float | None  # of the output's filter, in top frequencies
    width: float | None  # half of a weak window, in cycles of the top frequency; None for the strong form
    library: str
    threshold: float  # on a term's norm over the target's
    bagging: bool = False

    def __str__(self) -> str:
        form = "" if self.width is None else f", half-width {self.width:g}"
        smoothing = "no filter" if self.cutoff is None else f"cut-off {self.cutoff:g}"
        return f"{self.library}, {smoothing}{form}, threshold {self.threshold:g}"


def fit(problem: Problem, setting: Default | Setting) -> Fitted:
    model = sparse_model(problem, setting)
    return Fitted(model.run, model.structure)


def sparse_model(problem: Problem, setting: Default | Setting) -> SparseModel:
    if isinstance(setting, Default):
        terms, features, target = _default_regression(problem, setting.weak)
        optimizer = ps.STLSQ()
    else:
        every, features, target = _regression(problem, setting.cutoff, setting.width)
        terms = _terms(setting.library, problem.variables.names)
        features = features[:, [every.index(term) for term in terms]]
        optimizer = ps.STLSQ(setting.threshold * np.linalg.norm(target), RIDGE, normalize_columns=True)
    if setting.bagging:
        _seed()
        optimizer = ps.EnsembleOptimizer(optimizer, bagging=True)
    return SparseModel(problem.variables, terms, np.asarray(optimizer.fit(features, target).coef_)[0])


def _seed() -> None:
    """PySINDy draws its windows and its bags from numpy's global generator."""
    np.random.seed(0)


def _default_regression(problem: Problem, weak: bool) -> tuple[list[str], np.ndarray, np.ndarray]:
    tables = []
    for record in problem.records:
        smoothed, time = ps.SmoothedFiniteDifference(), np.arange(len(record)) / record.fs
        outputs = [record.y[:, None]]
        for _ in range(problem.variables.na + 1):
            outputs.append(np.asarray(smoothed(outputs[-1], time)))
            outputs[-2] = np.asarray(smoothed.smoothed_x_)
        tables.append(_table(problem, outputs, record.inputs))
    if not weak:
        return _strong(problem, tables, ps.PolynomialLibrary())
    # The weak form's own default is cubic, but lacks the constant that a plant off its origin needs.
    return _weak(problem, tables, ps.PolynomialLibrary(3), len(tables[0]) / 20, 100)


@lru_cache(maxsize=1)
def _regression(
    problem: Problem, cutoff: float | None, width: float | None
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The terms of all the libraries, their columns, and the target."""
    tables = []
    for record in problem.records:
        y = low_pass(record.y, cutoff / problem.cycle) if cutoff else record.y
        outputs = [_derivative(y, n, record.fs) for n in range(problem.variables.na + 2)]
        tables.append(_table(problem, outputs, record.inputs))
    library = LIBRARIES["cubic+Fourier"]() + LIBRARIES["powers"]()
    if width is None:
        return _strong(problem, tables, library)
    half = width * max(problem.cycle, SHORTEST_CYCLE)
    windows = min(MAX_WINDOWS, round(len(tables[0]) / (WINDOW_SPACING * half)))
    return _weak(problem, tables, library, half, windows)


@lru_cache
def _terms(library: str, names: tuple[str, ...]) -> list[str]:
    return LIBRARIES[library]().fit(np.zeros((2, len(names)))).get_feature_names(list(names))


def _derivative(values: np.ndarray, order: int, fs: float) -> np.ndarray:
    if order == 0:
        return values[:, None]
    return np.asarray(ps.FiniteDifference(ACCURACY, order)(values[:, None], 1.0)) * fs**order


def _table(problem: Problem, outputs: list[np.ndarray], inputs: np.ndarray) -> np.ndarray:
    """The candidate variables and then the target, without the edges. The inputs need no smoothing."""
    fs, edge = problem.data.fs, max(EDGE, round(problem.cycle))
    driven = [_derivative(inputs[:, i - 1], n, fs) for i, n in problem.variables.layout if i]
    return np.hstack([*outputs[:-1], *driven, outputs[-1]])[edge:-edge]


def _strong(
    problem: Problem, tables: list[np.ndarray], library: ps.feature_library.base.BaseFeatureLibrary
) -> tuple[list[str], np.ndarray, np.ndarray]:
    table = np.vstack(tables)
    features = np.asarray(library.fit_transform(table[:, :-1]))
    return library.get_feature_names(list(problem.variables.names)), features, table[:, -1]


def _weak(
    problem: Problem,
    tables: list[np.ndarray],
    library: ps.feature_library.base.BaseFeatureLibrary,
    half: float,
    windows: int,
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Integrals over `windows` windows of `half` samples each way, in each record."""
    _seed()
    fs, na = problem.data.fs, problem.variables.na
    time = np.arange(len(tables[0])) / fs
    weak = ps.WeakPDELibrary(library, spatiotemporal_grid=time, K=windows, H_xt=half / fs)
    features = np.vstack([np.asarray(weak.fit_transform(table[:, :-1])) for table in tables])
    target = np.vstack([weak.convert_u_dot_integral(table[:, [na]]) for table in tables])
    return weak.get_feature_names(list(problem.variables.names)), features, target[:, 0]


def _grid(
    problem: Problem,
    cutoffs: tuple[float, ...],
    widths: tuple[float | None, ...],
    thresholds: tuple[float, ...],
    bagging: bool = False,
) -> list[Setting]:
    possible = dict.fromkeys(cutoff if cutoff < problem.cycle / 2 else None for cutoff in cutoffs)
    return [Setting(*values) for values in product(possible, widths, LIBRARIES, thresholds, [bagging])]


def _weak_grid(problem: Problem) -> list[Setting]:
    return _grid(problem, WEAK_CUTOFFS, WIDTHS, FINE_THRESHOLDS + THRESHOLDS if problem.long else THRESHOLDS)


STLSQ = Method(fit, Default(), lambda problem: _grid(problem, CUTOFFS, (None,), THRESHOLDS))
WEAK = Method(fit, Default(weak=True), _weak_grid)
# Each setting is 20 fits, so it bags the weak form's few rows, with one filter and width.
ENSEMBLE = Method(
    fit, Default(bagging=True), lambda problem: _grid(problem, (2.0,), (1.0,), THRESHOLDS, True)
)
