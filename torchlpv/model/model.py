"""The fitted differential equation."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from torchlpv.data import Label
from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.expressions.algebra import variables_in
from torchlpv.expressions.graph import ZERO, Expression, variable
from torchlpv.model import function, storage
from torchlpv.model.estimates import Estimate, estimated, reshaped
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.lpv.coefficients import exact_coefficients, small_signal_coefficients
from torchlpv.model.lpv.system import LPV
from torchlpv.model.parameters import Parameters
from torchlpv.model.points import as_points, holds_tensor
from torchlpv.model.simulation.runs import DivergenceError, Run
from torchlpv.model.subfunction import Subfunction
from torchlpv.model.weighted_terms import array, fitted_equations, right_sides
from torchlpv.structure import Structure, equations

if TYPE_CHECKING:
    from torchlpv.model.export.python_control import ControlSystem

# The integrator's error in one step, in standard deviations of each state.
TOLERANCE = 1e-8
_BUFFERS = ("spread", "centre", "scale", "lower", "upper")


class Model(nn.Module):
    """y⁽ⁿᵃ⁺¹⁾ = f(p), with f = `constant` + the `subfunctions` + the linear terms of `structure`.

    Points p are arrays (..., variables) in the order of `variables.names`, or dicts of values by name,
    which may omit the variables that f does not use. Everything is in the user's units. With several outputs,
    f and its derivatives gain an axis for the output after the points' own, and `equations` gives each f.
    """

    spread: Tensor
    centre: Tensor
    scale: Tensor
    lower: Tensor
    upper: Tensor

    def __init__(self, parameters: Parameters) -> None:
        super().__init__()
        self._given = parameters
        self.variables = parameters.variables
        self.fs, self.band, self.held = parameters.fs, parameters.band, parameters.held
        self.labels: dict[str, Label] = dict(parameters.labels)
        self.weights = nn.Parameter(_own(parameters.weights))
        for name in _BUFFERS:
            self.register_buffer(name, _own(getattr(parameters, name)))

    @property
    def definition(self) -> Parameters:
        """Everything that defines the model, with its present weights."""
        tensors = {name: getattr(self, name) for name in ("weights", *_BUFFERS)}
        return replace(self._given, labels=self.labels, held=self.held, fs=self.fs, band=self.band, **tensors)

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in the order of `state=`. They are the first of `variables.names`."""
        return self.variables.names[: self.variables.states]

    @property
    def equations(self) -> "dict[str, Model]":
        """Each output's own f, by name. One of several can be evaluated, but not run or saved."""
        parts = self.definition.equations
        return {_output_of(part): self if len(parts) == 1 else Model(part) for part in parts}

    @property
    def structures(self) -> dict[str, Structure]:
        """By the output's name."""
        return {_output_of(part): function.structure_of(part) for part in self.definition.equations}

    @property
    def structure(self) -> Structure:
        return function.structure_of(self._only("structure", "structures['y1']"))

    @property
    def equation(self) -> str:
        """One line for each output."""
        if self._given.counts:
            return "\n".join(equations(self.structures.values(), self.variables))
        return self.structure.equation(self.variables.target, self._given.first_block)

    @property
    def subfunctions(self) -> dict[str, Subfunction]:
        """The nonlinear blocks, under their names in the equation: `f1`, `f2` and so on."""
        return {
            f"f{i}": Subfunction(f"f{i}", block, part.found)
            for part in self.definition.equations
            for i, block in enumerate(function.structure_of(part).blocks, start=part.first_block)
        }

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The named parameters among the `weights`. Those of an equation in y have no names."""
        return {}

    @property
    def reference(self) -> dict[str, float]:
        """Where the subfunctions are zero: each variable at 0 if the data covered 0, else at its centre."""
        point = torch.where((self.lower <= 0) & (self.upper >= 0), 0.0, self.centre)
        return dict(zip(self.variables.names, point.tolist(), strict=True))

    @property
    def constant(self) -> float:
        """What f holds besides its subfunctions, its linear terms and any that the user gave."""
        found = self._only("constant", "equations['y1'].constant").found
        point = self._points(self.reference | dict.fromkeys(self.structure.linear, 0.0))
        return function.mean(found, point[None]).item()

    def extra_repr(self) -> str:
        return self.equation

    def forward(self, points: Any) -> Any:
        """f at the points: an array for arrays, and a differentiable tensor for tensors."""
        given = self._points(points)
        with torch.set_grad_enabled(torch.is_grad_enabled() and holds_tensor(points)):
            columns = given.reshape(-1, given.shape[-1]).T
            parts = [
                f.evaluate(columns, self.weights, torch).expand(columns.shape[1]) for f in self._functions
            ]
            values = torch.stack(parts, -1).reshape(given.shape[:-1] + self._function_axis)
        return values if holds_tensor(points) else values.cpu().numpy()

    def evaluate(self, points: Any) -> Estimate:
        """f at the points, with its uncertainty."""
        return self._derivatives(points, 0)

    def coefficients(self, points: Any) -> Estimate:
        """(..., variables): the LPV coefficients ∂f/∂p at the points."""
        return self._derivatives(points, 1)

    def hessian(self, points: Any) -> Estimate:
        """(..., variables, variables): ∂²f/∂p∂pᵀ at the points. It is exactly zero outside the blocks."""
        return self._derivatives(points, 2)

    def simulate(
        self,
        u: Any = None,
        fs: float | None = None,
        initial: Any = None,
        *,
        state: Any = None,
        samples: int | None = None,
        hold: bool | None = None,
        tolerance: float = TOLERANCE,
    ) -> np.ndarray:
        """The output (N,) of a free run on `u`: (N,), (N, inputs), a Record, or None with `samples`.

        The run starts from the state that best fits `initial`, the output at its first samples; or from
        `state`, which is (y, dy, …); or at rest. `fs` (Hz) and `hold` (whether the input is constant between
        samples) default to the data's. Raises DivergenceError, and warns on leaving the data's region.
        A dead time is applied, and before the record u is u[0]. Several outputs give (N, outputs).
        """
        run = self.run(u, fs, initial, state=state, samples=samples, hold=hold, tolerance=tolerance)
        _insist(run)
        return run.y

    def run(
        self,
        u: Any = None,
        fs: float | None = None,
        initial: Any = None,
        *,
        state: Any = None,
        samples: int | None = None,
        hold: bool | None = None,
        tolerance: float = TOLERANCE,
        max_steps: float | None = None,
    ) -> Run:
        """As `simulate`, but with every variable's path, and with trouble returned and not raised.

        A run that needs more than `max_steps` steps a sample, on average, counts as diverged.
        """
        from torchlpv.model.simulation import free_run

        u, fs, initial = free_run.unpack(u, fs, initial, state)
        fitted = self._fitted()
        inputs = free_run.as_inputs(fitted, u, samples)
        plant = free_run.prepare(fitted, torch.from_numpy(inputs), fs, hold, tolerance, max_steps)
        path = plant.run(free_run.starting_state(fitted, plant, inputs, initial, state))
        return free_run.report(fitted, plant, path)

    def rollout(
        self,
        u: Any = None,
        fs: float | None = None,
        initial: Any = None,
        *,
        state: Any = None,
        samples: int | None = None,
        hold: bool | None = None,
        tolerance: float = TOLERANCE,
    ) -> Tensor:
        """As `simulate`, but a tensor with first derivatives in `weights`, and in tensors `u` and `state`.

        A state that is fitted to `initial`, or found at rest, counts as a constant.
        """
        from torchlpv.model.simulation import free_run, rollout

        u, fs, initial = free_run.unpack(u, fs, initial, state)
        fitted = self._fitted(idle_terms=True)
        inputs = free_run.as_inputs(fitted, u, samples)
        plant = free_run.prepare(fitted, rollout.tracked(u, inputs), fs, hold, tolerance)
        path = plant.run(free_run.starting_state(fitted, plant, inputs, initial, state))
        _insist(free_run.report(fitted, plant, path))
        return rollout.attach(plant, path, self.weights, state).squeeze(1)

    def operating_point(self, point: Any = None, /, **values: float) -> dict[str, float]:
        """Every variable's value, from some of them: `operating_point(u=1.0)` is the equilibrium there.

        Derivatives default to 0. Of y and the inputs, the first that is left out is solved for, so that f
        is zero, and any others stay at the `reference`. Of several equilibria, a restoring one is preferred.
        """
        from torchlpv.model.simulation.operating_point import operating_point

        found = operating_point(self._fitted(), point, values)
        return dict(zip(self.variables.names, found.tolist(), strict=True))

    def linearize(self, point: Any = None, /, **values: Any) -> Any:
        """The python-control StateSpace for small deviations from `operating_point(point, **values)`.

        Lists of values, or of points, give a list. Each system's `bands` hold the uncertainty of its `poles`,
        `gain`, `magnitude(omega)` and `phase(omega)`. It warns if the data does not settle the stability.
        Where the input is differentiated more often than the output, the system is a TransferFunction.
        """
        from torchlpv.model.lpv.linearisations import linearisations

        return linearisations(self._fitted(), self._fitted(idle_terms=True), point, values)

    def to_lpv(
        self,
        origin: Any = None,
        /,
        *,
        scheduling: Sequence[str] | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        small_signal: bool = False,
        **values: float,
    ) -> LPV:
        """The exact quasi-LPV form dx = A(p) (x − x₀) + B(p) (u − u₀), and likewise for the output.

        Args:
            origin, values: the equilibrium (x₀, u₀), as `operating_point` takes it. By default a central one.
            scheduling: the variables p. By default they are the fewest that the structure allows.
            ranges: for any of those, where the vertices must enclose the system. By default the data's.
            small_signal: give the paper's LPV model instead, whose matrices are f's slopes at p. It describes
                small deviations from any trajectory, and has no origin.
        """
        fitted = self._fitted()
        if not small_signal:
            return LPV(fitted, exact_coefficients(fitted, scheduling, origin, values), ranges)
        if origin is not None or values:
            raise SettingError("The small-signal form has no origin. Give the point to its `at` instead.")
        return LPV(fitted, small_signal_coefficients(fitted, scheduling), ranges)

    def to_control(self, *, cutoff: float | None = None) -> "ControlSystem":
        """The model as a python-control NonlinearIOSystem from its inputs to `y`.

        An input's derivative that reaches a nonlinearity comes from a filter at `cutoff` Hz, by default `fs`.
        A dead time becomes a Padé approximation, with a warning.
        """
        from torchlpv.model.export.python_control import ControlSystem

        return ControlSystem(self._fitted(), cutoff)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as one safetensors file, atomically. `torchlpv.load` reads it."""
        storage.write(self.definition, path)

    def _only(self, what: str, instead: str) -> Parameters:
        if self._given.counts:
            raise SettingError(f"This model has several outputs, and so no single {what}. Use {instead}.")
        return self.definition

    def _fitted(self, idle_terms: bool = False) -> FittedEquations:
        """The model as state equations, with a copy of its present weights. See `fitted_equations`."""
        return fitted_equations(self.definition, idle_terms)

    @property
    def _functions(self) -> Sequence[Expression]:
        """Each f, whose parameters are the `weights`."""
        return right_sides(self.definition)

    @property
    def _function_axis(self) -> tuple[int, ...]:
        """The shape of f at one point."""
        count = len(self._functions)
        return () if count == 1 else (count,)

    def _derivatives(self, points: Any, order: int) -> Estimate:
        expressions, leaves = list(self._functions), [variable(j) for j in range(len(self.variables))]
        for _ in range(order):
            expressions = [each.gradient.get(leaf, ZERO) for each in expressions for leaf in leaves]
        found = estimated(expressions, array(self._points(points)), array(self.weights), array(self.spread))
        return reshaped(found, *self._function_axis, *[len(leaves)] * order)

    def _points(self, given: Any) -> Tensor:
        return as_points(self.variables.names, self.centre, given, variables_in(self._functions))


def _output_of(equation: Parameters) -> str:
    return equation.variables.signals[equation.variables.output]


def _insist(run: Run) -> None:
    if run.diverged:
        raise DivergenceError(run)
    if run.excursion:
        warnings.warn(run.excursion, TorchLPVWarning, stacklevel=3)


def _own(values: Tensor) -> Tensor:
    # One memory layout, so that a saved and loaded model rounds exactly as the original does.
    return values.detach().double().clone(memory_format=torch.contiguous_format)
