"""The settings under which the selectors choose a structure."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from torchlpv.detection.components.scheduling import by_coefficient
from torchlpv.detection.selectors.scheduled_kernel import ScheduledKernel
from torchlpv.detection.settings import Settings
from torchlpv.equations import NoiseSpectrum
from torchlpv.errors import SettingError
from torchlpv.estimators.learning import EvidencePlan, SelectorPlan
from torchlpv.estimators.learning.objectives import Plan
from torchlpv.estimators.path import NODES, PENALTIES, REWEIGHTINGS
from torchlpv.inference.gauss_helmert import Weighting
from torchlpv.kernels import Kernel, SquaredExponential
from torchlpv.qp import CvxpySolver, PiqpSolver, Solver
from torchlpv.structure import connected


@dataclass(frozen=True, eq=False)
class Recipe:
    """`plan` says how the lengthscales are learned. Those in `lengthscales`, by variable, stay as given.

    The last three fields are there to measure what each ingredient adds.
    """

    kernel: Kernel = field(default_factory=SquaredExponential)
    lengthscales: Mapping[str, float] = field(default_factory=dict)
    noise: NoiseSpectrum | None = None
    order_penalties: Sequence[float] = PENALTIES
    scheduling_penalties: Sequence[float] = PENALTIES
    solver: Solver = field(default_factory=PiqpSolver)
    plan: Plan = field(default_factory=EvidencePlan)
    scheduling: Collection[int] = ()  # the positions of any declared scheduling variables
    nodes: int = NODES
    reweightings: int = REWEIGHTINGS
    normalise: str = "posterior"
    diagonal: bool = False

    def __post_init__(self) -> None:
        for name in ("order_penalties", "scheduling_penalties"):
            if not len(getattr(self, name)):
                raise SettingError(
                    f"{name} is empty, and the selectors decide by their penalties. Give at least one. "
                    "A tiny one, such as 1e-6, keeps everything."
                )
        if isinstance(self.plan, SelectorPlan) and not self.solver.differentiable:
            object.__setattr__(self, "solver", CvxpySolver())
        if self.plan.variables is not None:
            raise SettingError(
                "learn.variables is for task=learn. Here the order selector chooses. Leave it out."
            )

    def seen(self, weighting: Weighting) -> Weighting:
        """The weighting that the selectors and the evidence get: with the full W, or only its `diagonal`."""
        if not self.diagonal:
            return weighting
        return replace(weighting, factors=[factor.norm(dim=1).diag() for factor in weighting.factors])

    def scheduled_by(self, scheduling: Collection[int], count: int) -> "Recipe":
        """The same for an f of `count` variables that is linear in all but those at these positions."""
        if len(scheduling) in (0, count):
            return self
        return replace(self, kernel=ScheduledKernel(self.kernel, scheduling, count), scheduling=scheduling)

    def blocks(self, groups: Iterable[Iterable[int]]) -> tuple[tuple[int, ...], ...]:
        """The blocks of an f in which the variables of each group interact."""
        return by_coefficient(groups, self.scheduling) if self.scheduling else connected(groups)

    @classmethod
    def of(cls, settings: Settings) -> "Recipe":
        return cls(
            settings.kernel,
            settings.lengthscales,
            settings.noise,
            settings.order_penalties,
            settings.scheduling_penalties,
            settings.solver,
            settings.plan,
        )
