"""The user's overrides of a detection, checked."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np
import torch

from torchlpv.data.screening.screen import REPAIRS
from torchlpv.detection.knowledge import Knowledge
from torchlpv.equations import Equation, NoiseSpectrum
from torchlpv.errors import SettingError
from torchlpv.estimators import path
from torchlpv.estimators.base import positive_number
from torchlpv.estimators.learning.objectives import EvidencePlan, Plan, SelectorPlan
from torchlpv.fitting.linear import HIGHEST_ORDER
from torchlpv.kernels import Kernel, SquaredExponential
from torchlpv.qp import Solver, make_solver
from torchlpv.variables import MAX_DERIVATIVE, MAX_VARIABLES, Variables, signal_names
from torchlpv.wording import counted


class _Default(int):
    """A default value, which can be told from the same number given by the user."""


DEFAULT_NB = _Default(2)
# An effect below this share of the output is seldom what an engineer wants in the equation.
MIN_EFFECT = 0.01
# The selectors' path under each estimator, in nats for each variable or entry of the Hessian.
PENALTIES = {"default": (1.0, 3.0, 10.0, 30.0), "selectors": path.PENALTIES}
PLANS = {"evidence": EvidencePlan, "selector": SelectorPlan}


@dataclass(frozen=True, eq=False)
class Settings:
    """See `detect`, whose defaults these are."""

    na: int | Sequence[int] | Literal["auto"] = 1
    nb: int = DEFAULT_NB
    min_effect: float = MIN_EFFECT
    estimator: Literal["default", "selectors"] = "default"
    plan: Plan = field(default_factory=EvidencePlan)  # how the selectors learn their lengthscales
    band: float | None = None
    transient_degree: int | None = None
    scales: Mapping[str, float] = field(default_factory=dict)
    lengthscales: Mapping[str, float] = field(default_factory=dict)
    kernel: Kernel = field(default_factory=SquaredExponential)
    noise: NoiseSpectrum | None = None
    order_penalties: Sequence[float] = PENALTIES["default"]
    scheduling_penalties: Sequence[float] = PENALTIES["default"]
    hold: bool | Literal["auto"] = "auto"
    delay: float | Sequence[float] | Mapping[str, float] | Literal["auto"] = "auto"
    repairs: Collection[str] = REPAIRS
    solver: Solver = field(default_factory=lambda: make_solver("piqp"))
    device: torch.device | str | None = None
    knowledge: Knowledge = field(default_factory=Knowledge)
    scheduling: Sequence[str] = ()

    def __post_init__(self) -> None:
        share = self.min_effect
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= share < 1:
            raise SettingError(
                f"min_effect is {share!r}. Give a share of the output from 0 to below 1, such as 0.01."
            )
        if self.estimator == "selectors":
            object.__setattr__(self, "min_effect", 0.0)
            if self.knowledge:
                raise SettingError(
                    "The selectors decide alone. Use known, absent and linear with the default estimator."
                )
        object.__setattr__(self, "scheduling", _scheduling_names(self.scheduling))
        if not isinstance(self.hold, bool | np.bool_) and self.hold != "auto":
            raise SettingError(f"hold is {self.hold!r}. Give True, False or 'auto'.")
        if isinstance(self.hold, np.bool_):
            object.__setattr__(self, "hold", bool(self.hold))
        if not isinstance(self.kernel, Kernel):
            raise SettingError(
                f"kernel is a {type(self.kernel).__name__}. Give a scalar kernel from torchlpv.kernels."
            )
        if self.noise is not None and not isinstance(self.noise, NoiseSpectrum):
            raise SettingError(f"noise is {self.noise!r}. Give a NoiseSpectrum, or None to learn it.")
        for name in ("scales", "lengthscales"):
            object.__setattr__(self, name, _by_variable(name, getattr(self, name)))
        for name in ("order_penalties", "scheduling_penalties"):
            object.__setattr__(self, name, _penalties(name, getattr(self, name)))
        try:
            torch.zeros(1, dtype=torch.float64, device=self.device).item()
        except (RuntimeError, AssertionError, TypeError, ImportError) as error:
            raise SettingError(
                f"The device {self.device!r} cannot be used: {str(error).splitlines()[0][:120]} "
                "Give one that supports float64, such as 'cpu' or 'cuda'."
            ) from None

    @property
    def automatic(self) -> bool:
        """Whether the order is to be found."""
        return isinstance(self.na, str) and self.na == "auto"

    @property
    def nb_may_rise(self) -> bool:
        """Whether the inputs' highest derivative is to be found too."""
        return self.automatic and isinstance(self.nb, _Default)

    def variables(self, outputs: int, inputs: int) -> Variables:
        """The variables that were asked for, with the given dead times. Under na="auto", each `na` is 0."""
        given: Any = 0 if self.automatic else self.na
        highest = tuple(given) if isinstance(given, list | tuple | np.ndarray) else (given,) * outputs
        if len(highest) != outputs:
            raise SettingError(
                f"na is {self.na!r}, and the data has {counted(outputs, 'output')}. "
                "Give one number, one for each output, or 'auto'."
            )
        variables = Variables(highest[0], self.nb, inputs, _delays(self.delay, inputs), highest)
        widest = self.widest(variables)
        self.knowledge.check(widest)
        needed = max(self.knowledge.at_least([0] * outputs, widest))
        if self.automatic and needed >= HIGHEST_ORDER:
            raise SettingError(
                f"known or linear holds an output's derivative of order {needed}, and na='auto' goes no "
                f"higher than {HIGHEST_ORDER - 1}. Give na={needed}, or leave that derivative out."
            )
        for name in (*self.scales, *self.lengthscales):
            widest.index(name)
        if unknown := [name for name in self.scheduling if name not in widest.names]:
            raise SettingError(
                f"scheduling names {unknown[0]!r}, and the variables are {', '.join(widest.names)}. Record a "
                "scheduling signal as one more input, and give its name among those."
            )
        return variables

    def check_delays(self, inputs: int, duration: float) -> None:
        """Raise if a given dead time leaves nothing of the longest record, which lasts `duration` seconds."""
        longest = max(_delays(self.delay, inputs), default=0.0)
        if longest >= duration:
            raise SettingError(
                f"delay is {longest:g} s, and the longest record lasts {duration:g} s, so no output in the "
                "data answers a recorded input. Give the dead time in seconds, or 'auto'."
            )

    def widest(self, variables: Variables) -> Variables:
        """All the variables that any order may have, from those that were asked for."""
        if not self.automatic:
            return variables
        outputs = variables.outputs
        highest = min((MAX_VARIABLES - len(variables)) // outputs, MAX_DERIVATIVE)
        return Variables(highest, self.nb, variables.inputs, (), (highest,) * outputs)

    def standardised(self, equations: Sequence[Equation]) -> list[Equation]:
        """Each output's equation, in one set of standardised variables, with the user's `scales`."""
        equations = [equation.standardised() for equation in equations]
        owners = [each.signal if each.role == "output" else 0 for each in equations[0].variables.each]
        centre = torch.stack([equations[owner].centre[j] for j, owner in enumerate(owners)])
        scale = torch.stack([equations[owner].scale[j] for j, owner in enumerate(owners)])
        for j, value in by_position(self.scales, equations[0].variables).items():
            scale[j] = value
        return [equation.rescaled(centre, scale, equation.target_scale) for equation in equations]


def plan_of(estimator: Any, learn: Any) -> Plan:
    """The plan that `learn` names, once both arguments are checked."""
    if not isinstance(estimator, str) or estimator not in PENALTIES:
        raise SettingError(
            f"estimator is {estimator!r}. Give 'default' or 'selectors'. The paper's fixed recipe is "
            "torchlpv.detection.published.detect_published."
        )
    if learn is None:
        return EvidencePlan()
    if estimator == "default":
        raise SettingError(
            "learn says how the selectors learn their lengthscales. Add estimator=selectors, or leave it out."
        )
    if not isinstance(learn, Plan) and not (isinstance(learn, str) and learn in PLANS):
        raise SettingError(
            f"learn is {learn!r}. Give 'evidence', 'selector', an EvidencePlan or a SelectorPlan."
        )
    return learn if isinstance(learn, Plan) else PLANS[learn]()


def _scheduling_names(given: Any) -> tuple[str, ...]:
    names = () if given is None else [given] if isinstance(given, str) else given
    if (
        isinstance(names, Mapping)
        or not isinstance(names, Collection)
        or not all(isinstance(x, str) for x in names)
    ):
        raise SettingError(f"scheduling is {given!r}. Give a list of variables, such as ['u2'].")
    return tuple(dict.fromkeys(names))


def _delays(given: Any, inputs: int) -> tuple[float, ...]:
    """Seconds for each input, which are zeros for "auto"."""
    names = signal_names("u", inputs)
    if isinstance(given, Mapping) and set(given) <= set(names):
        values = [given.get(name, 0.0) for name in names]
    elif isinstance(given, list | tuple | np.ndarray):
        values = list(given)
    else:
        values = [0.0 if isinstance(given, str) and given == "auto" else given] * max(inputs, 1)
    numbers = all(isinstance(x, Real) and not isinstance(x, bool) and 0 <= float(x) < np.inf for x in values)
    # Data with no input takes no dead time, but for a single 0.
    suits_inputs = len(values) == inputs or (not inputs and values == [0])
    if not (numbers and suits_inputs):
        raise SettingError(
            f"delay is {given!r}, and the data has {counted(inputs, 'input')}. Give 'auto', the "
            "dead time in seconds, one for each input, or 0 for none."
        )
    return tuple(map(float, values[:inputs]))


def by_position(values: Mapping[str, float], variables: Variables) -> dict[int, float]:
    """The values by the positions of their variables. Names that are not among these are left out."""
    return {j: values[name] for j, name in enumerate(variables.names) if name in values}


def _by_variable(setting: str, given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise SettingError(f"{setting} is {given!r}. Give a value by variable, such as {{'y': 2.0}}.")
    return {name: positive_number(f"{setting}[{name!r}]", value) for name, value in given.items()}


def _penalties(setting: str, given: Any) -> tuple[float, ...]:
    values = given if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) else [given]
    return tuple(sorted(positive_number(f"A value of {setting}", value) for value in values))
