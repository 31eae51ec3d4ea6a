"""What a detection returns."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from torchlpv.data import Record
from torchlpv.data.screening.screen import Exclusion
from torchlpv.errors import DataError
from torchlpv.formulas import Formula
from torchlpv.formulas.detected import Detected
from torchlpv.model import Model
from torchlpv.model.estimates import Estimate
from torchlpv.model.filtering.residual_tests import ResidualTests, residual_tests
from torchlpv.model.filtering.signals import Signals, excerpts
from torchlpv.model.state_model import StateModel
from torchlpv.proposals.chains.words import Diagram, Element
from torchlpv.structure import Structure

RESULT_FORMAT = 1


@dataclass(frozen=True)
class Decision:
    """One yes-or-no answer about the structure, and how well the data supports it."""

    question: Literal["present", "nonlinear", "interacts", "delayed"]
    variables: tuple[str, ...]  # one variable, or the two that may share a subfunction
    answer: bool
    margin: float  # nats by which the evidence prefers the answer; negative where a minor effect is left out
    effect: float | None  # the share of the output's standard deviation that is at stake, where measured
    certain: bool
    runner_up: str  # the best equation with the opposite answer
    output: str = "y"  # whose equation it is about

    @property
    def claim(self) -> str:
        """The answer in words."""
        yes, no = {
            "present": ("{} matters", "{} is absent"),
            "nonlinear": ("{} is nonlinear", "{} is linear"),
            "interacts": ("{} interact", "{} are separate"),
            "delayed": ("{} is delayed", "{} has no dead time"),
        }[self.question]
        return (yes if self.answer else no).format(" and ".join(self.variables))


@dataclass(frozen=True)
class MinorEffect:
    """A significant effect that is left out of the model because it is below `min_effect`."""

    description: str
    size: float  # as a share of the output's standard deviation


@dataclass(frozen=True)
class Diagnostic:
    """One check of the data or the fit, in plain words."""

    name: str
    warning: bool
    message: str
    value: float | None = None


@dataclass(frozen=True, eq=False)
class Validation:
    """Free runs on samples that were held out of the weights' fit. For a pair, of the small output.

    The signals are (M,), or (M, outputs) where there are several, and NaN where nothing was measured.
    """

    time: np.ndarray  # (M,), s
    measured: np.ndarray
    simulated: np.ndarray | None  # None where the run diverged
    linear: np.ndarray | None  # the best linear model's run
    error: float | None  # RMS error over the measured output's standard deviation
    linear_error: float | None


@dataclass(frozen=True)
class SelectorStep:
    """One point of a selector's path: each group's peak, in posterior deviations, at one penalty."""

    selector: Literal["order", "scheduling"]
    penalty: float
    peaks: Mapping[str, float]  # by variable ("dy") or by Hessian entry ("y,dy")


Paths = tuple[SelectorStep, ...]


class _OnDemand:
    """A field for the selectors' paths, which may be given as a function that is called on first use."""

    def __get__(self, result: "Result | None", kind: type | None = None) -> Paths:
        if result is None:
            return ()
        if callable(result.__dict__["paths"]):
            result.__dict__["paths"] = result.__dict__["paths"]()
        return result.__dict__["paths"]

    def __set__(self, result: "Result", paths: Paths | Callable[[], Paths]) -> None:
        result.__dict__["paths"] = paths


@dataclass(frozen=True, eq=False)
class Result:
    """A detected structure, the evidence for it, and its model."""

    model: Model
    time: np.ndarray = field(repr=False)  # (T,), s: a stretch of the data, for figures
    trajectory: np.ndarray = field(repr=False)  # (T, variables) at those times, in the user's units
    decisions: tuple[Decision, ...] = ()
    minor_effects: tuple[MinorEffect, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()
    validation: Validation | None = None
    paths: _OnDemand = _OnDemand()
    settings: Mapping[str, Any] = field(default_factory=dict)  # what was given or chosen, as JSON values
    excluded: tuple[Exclusion, ...] = ()
    records: tuple[Record, ...] = field(default=(), repr=False)  # as given, and as `excluded` counts them
    parameters: Mapping[str, Estimate] = field(default_factory=dict)  # of the names in `known` or `fit`
    detected: Detected | None = field(default=None, repr=False)  # what `formula` starts from
    diagrams: tuple[Diagram, ...] = field(default=(), repr=False)  # for each output, if the answer is a chain

    @property
    def elements(self) -> tuple[Element, ...]:
        """The nonlinear elements that `identify` found. An equation in y alone has none."""
        return tuple(element for diagram in self.diagrams for element in diagram.elements)

    def __post_init__(self) -> None:
        if self.detected is not None and not self.model._samples:
            stretches = self.detected.runs.data.stretches
            self.model._samples = excerpts([Signals(each.u, each.y, each.fs) for each in stretches])

    @property
    def structure(self) -> Structure:
        return self.model.structure

    @property
    def structures(self) -> dict[str, Structure]:
        """Each output's structure, by the output's name."""
        return self.model.structures

    @property
    def equation(self) -> str:
        return self.model.equation

    @property
    def certain(self) -> bool:
        """Whether every decision is certain. With nothing left to decide, whether nothing is warned of."""
        if self.decisions:
            return all(decision.certain for decision in self.decisions)
        return self.validation is not None and not self.warnings

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(check.message for check in self.diagnostics if check.warning)

    @cached_property
    def residual_tests(self) -> ResidualTests | None:
        """The model's residual tests on some of the fitted samples, or None if those are too few."""
        if not self.model._samples:
            return None
        try:
            return residual_tests(self.model._fitted(), self.model._known_disturbance(), self.model._samples)
        except DataError:
            return None

    def formula(self) -> Formula:
        """Closed forms for the subfunctions, wherever one runs as well. The first call takes seconds."""
        return self._formula

    @cached_property
    def _formula(self) -> Formula:
        from torchlpv.formulas.selection import find_formula

        formula = find_formula(self.model, self.detected, self.parameters)
        formula.model._samples = self.model._samples
        return formula

    def __str__(self) -> str:
        from torchlpv.report.text import describe

        return describe(self)

    def _repr_html_(self) -> str:
        from torchlpv.report.html import fragment

        return fragment(self)

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`."""
        check = self.validation
        return {
            "format": RESULT_FORMAT,
            "equation": self.equation,
            **self._form(),
            **(
                {"parameters": {name: x.to_dict() for name, x in self.parameters.items()}}
                if self.parameters
                else {}
            ),
            "certain": self.certain,
            "decisions": [{"claim": d.claim, **asdict(d)} for d in self.decisions],
            "minor_effects": [asdict(effect) for effect in self.minor_effects],
            "diagnostics": [asdict(diagnostic) for diagnostic in self.diagnostics],
            "validation": check and {"error": check.error, "linear_error": check.linear_error},
            "excluded": [asdict(part) for part in self.excluded],
            "settings": dict(self.settings),
        }

    def _form(self) -> dict[str, Any]:
        """The detected structures or, for state equations, the states."""
        if isinstance(self.model, StateModel):
            elements = [
                {"kind": x.kind, "description": x.description, "output": x.output} for x in self.elements
            ]
            return {"states": list(self.model.states), **({"elements": elements} if self.diagrams else {})}
        structures = {name: x.to_dict() for name, x in self.structures.items()}
        constants = {name: equation.constant for name, equation in self.model.equations.items()}
        if len(structures) == 1:
            return {"structure": structures["y"], "constant": constants["y"]}
        return {"structures": structures, "constants": constants}
