"""Plans of a learning run: the estimator, its starting values and its loss."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from torchlpv.equations import Equation
from torchlpv.errors import SettingError
from torchlpv.estimators.base import KernelEstimator, names_of, positive_number, whole_number
from torchlpv.estimators.learning.descent import LENGTHSCALES, LONGEST_STEP, OTHERS
from torchlpv.estimators.learning.losses import FOLDS, Score, evidence_loss, held_out_loss, laplace_loss
from torchlpv.estimators.learning.prior import INDUCING, USUAL_LENGTHSCALE
from torchlpv.estimators.lpv import LPVEstimator
from torchlpv.estimators.nodes import GridNodes
from torchlpv.estimators.reduced import Covariance
from torchlpv.estimators.selectors import CombinedSelector, OrderSelector, SchedulingSelector, Selector
from torchlpv.kernels import Kernel, Stretched
from torchlpv.qp import Solver
from torchlpv.variables import Variables

SELECTORS = ("order", "scheduling", "combined")
LOSSES = ("laplace", "held_out")


@dataclass(frozen=True, kw_only=True)
class Plan(ABC):
    """`steps` steps from these values, the first of which changes each logarithm by `rate`.

    `lengthscales` is one number or a table by variable, in standard deviations along the trajectory.
    Only the `variables` named, by default all, get a coefficient. Data with more than `rows` equations is
    thinned to evenly spaced segments.
    """

    steps: int = 60
    rate: float = 0.2
    lengthscales: float | Mapping[str, float] = USUAL_LENGTHSCALE
    amplitude: float = 2.0
    ridge: float = 1.0
    variables: Sequence[str] | None = None
    rows: int = 800

    def __post_init__(self) -> None:
        whole_number("steps", self.steps, 1)
        whole_number("rows", self.rows, 1)
        if positive_number("rate", self.rate) > LONGEST_STEP:
            raise SettingError(f"rate is {self.rate!r}. Give a number above 0, up to {LONGEST_STEP}.")
        if isinstance(self.lengthscales, Mapping):
            for name, value in self.lengthscales.items():
                _within(f"The lengthscale of {name}", value, LENGTHSCALES)
        else:
            _within("lengthscales", self.lengthscales, LENGTHSCALES)
        _within("amplitude", self.amplitude, OTHERS)
        _within("ridge", self.ridge, OTHERS)
        if self.variables is not None and not names_of("variables", self.variables):
            raise SettingError("variables is empty. Name at least one, or leave it out for all.")

    def kernel(self, variables: Variables, shape: Kernel | None) -> Stretched:
        """The kernel to start from: `shape`, by default the squared exponential, at the plan's scales."""
        return Stretched(shape, self.starts(variables), self.amplitude, keep_periods=True)

    def starts(self, variables: Variables) -> list[float]:
        """Each variable's starting lengthscale."""
        given = self.lengthscales
        table = given if isinstance(given, Mapping) else dict.fromkeys(variables.names, given)
        lengthscales = [USUAL_LENGTHSCALE] * len(variables)
        for name, value in table.items():
            lengthscales[variables.index(name)] = value
        return lengthscales

    @abstractmethod
    def estimator(self, kernel: Kernel, solver: str | Solver) -> KernelEstimator:
        """The module whose parameters are learned."""

    @abstractmethod
    def score(self, estimator: Any, equation: Equation, covariance: Covariance) -> Score:
        """The loss of what `estimator` returned."""


@dataclass(frozen=True, kw_only=True)
class EvidencePlan(Plan):
    """Maximise the LPV estimator's marginal likelihood. No QP is solved."""

    def estimator(self, kernel: Kernel, solver: str | Solver) -> LPVEstimator:
        return LPVEstimator(kernel, self.ridge, variables=self.variables, inducing=INDUCING)

    def score(self, estimator: LPVEstimator, equation: Equation, covariance: Covariance) -> Score:
        return evidence_loss(estimator, equation, covariance)


@dataclass(frozen=True, kw_only=True)
class SelectorPlan(Plan):
    """Backpropagate `loss` through the QP of a `selector`, which is bounded at `nodes` points on a grid."""

    steps: int = 40
    selector: str = "order"
    loss: str = "laplace"
    order_penalty: float = 6.0
    scheduling_penalty: float = 6.0
    nodes: int = 50
    reweightings: int = 2
    folds: int = FOLDS

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, options in (("selector", SELECTORS), ("loss", LOSSES)):
            if getattr(self, name) not in options:
                raise SettingError(f"{name} is {getattr(self, name)!r}. Choose one of {', '.join(options)}.")
        _within("order_penalty", self.order_penalty, OTHERS)
        _within("scheduling_penalty", self.scheduling_penalty, OTHERS)
        whole_number("nodes", self.nodes, 1)
        whole_number("reweightings", self.reweightings, 0)
        whole_number("folds", self.folds, 2)

    def estimator(self, kernel: Kernel, solver: str | Solver) -> Selector:
        shared: dict[str, Any] = {
            "nodes": GridNodes(self.nodes),
            "solver": solver,
            "reweightings": self.reweightings,
            "variables": self.variables,
            "inducing": INDUCING,
        }
        selector: Selector
        if self.selector == "order":
            selector = OrderSelector(kernel, self.ridge, self.order_penalty, **shared)
        elif self.selector == "scheduling":
            selector = SchedulingSelector(kernel, self.ridge, self.scheduling_penalty, **shared)
        else:
            selector = CombinedSelector(
                kernel, self.ridge, self.order_penalty, self.scheduling_penalty, **shared
            )
        require_gradients(selector.solver)
        return selector

    def score(self, estimator: Selector, equation: Equation, covariance: Covariance) -> Score:
        if self.loss == "laplace":
            return laplace_loss(estimator, equation, covariance)
        return held_out_loss(estimator, equation, covariance, self.folds)


def require_gradients(solver: Solver) -> None:
    if not solver.differentiable:
        raise SettingError(
            f"solver={solver.name} passes no gradients, so nothing can be learned through it. "
            "Use cvxpylayers or qpth."
        )


def _within(setting: str, value: float, limits: tuple[float, float]) -> None:
    if not limits[0] <= positive_number(setting, value) <= limits[1]:
        raise SettingError(f"{setting} is {value!r}. Give a number from {limits[0]:g} to {limits[1]:g}.")
