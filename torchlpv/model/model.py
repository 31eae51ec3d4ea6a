"""The fitted differential equation."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.data import Label, Record
from torchlpv.data.arrays import as_array
from torchlpv.errors import DataError, SettingError, TorchLPVWarning
from torchlpv.expressions.algebra import variables_in
from torchlpv.expressions.graph import ZERO, Expression, variable
from torchlpv.model import function, storage
from torchlpv.model.disturbance import Disturbance
from torchlpv.model.estimates import Estimate, estimated, reshaped
from torchlpv.model.export.sampled import Step, sampled_system
from torchlpv.model.filtering.likelihood import most_likely
from torchlpv.model.filtering.prediction import Prediction, predicted, sampled_noise
from torchlpv.model.filtering.residual_tests import ResidualTests, residual_tests
from torchlpv.model.filtering.signals import Signals, records_in, signals_of
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.lpv.coefficients import exact_coefficients, small_signal_coefficients
from torchlpv.model.lpv.system import LPV
from torchlpv.model.parameters import Parameters
from torchlpv.model.points import as_points, holds_tensor
from torchlpv.model.simulation.runs import DivergenceError, Run
from torchlpv.model.subfunction import Subfunction
from torchlpv.model.weighted_terms import array, fitted_equations, right_sides
from torchlpv.structure import Structure, equations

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
    # The disturbance is estimated when it is first needed, from some of the samples that gave the model.
    _disturbance: Disturbance | None = None
    _samples: Sequence[Signals] = ()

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
        """The equation. Where its subfunctions are closed forms, it follows again with those written out."""
        if not any(isinstance(x, ClosedForm) and x.nonlinear and not x.known for x in self._given.terms):
            return self.equation
        from torchlpv.model.export.sympy_equations import as_text

        return f"{self.equation}\n{as_text(self.to_sympy())}"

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

    def simulate_with_bands(
        self,
        u: Any = None,
        fs: float | None = None,
        initial: Any = None,
        *,
        state: Any = None,
        samples: int | None = None,
        hold: bool | None = None,
    ) -> Estimate:
        """As `simulate`, with the deviations that the parameters' uncertainty gives the run."""
        from torchlpv.model.simulation import bands, free_run

        u, fs, initial = free_run.unpack(u, fs, initial, state)
        fitted = self._fitted(idle_terms=True)
        inputs = free_run.as_inputs(fitted, u, samples)
        plant = free_run.prepare(fitted, torch.from_numpy(inputs), fs, hold, TOLERANCE)
        path = plant.run(free_run.starting_state(fitted, plant, inputs, initial, state))
        run = free_run.report(fitted, plant, path)
        _insist(run)
        measured = None if initial is None else as_array(initial, "initial").reshape(-1, path.y.shape[1])
        deviations = bands.run_deviations(fitted, plant, path, measured, at_rest=state is None)
        return Estimate(run.y, deviations.reshape(run.y.shape))

    def predict(self, record: Record, steps: int = 1) -> Prediction:
        """Each sample's outputs from the inputs and the outputs up to `steps` samples earlier, with bands.

        An extended Kalman filter follows the record under the model's disturbance, and gives the states too.
        """
        return predicted(self._fitted(), self._known_disturbance(), record, steps)

    def covariances(
        self, fs: float | None = None, *, cutoff: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Q and R for a Kalman filter on `step` or `to_casadi`: the noise on the next x, and on y."""
        fitted, disturbance = self._fitted(), self._known_disturbance()
        system = sampled_system(fitted, fs, cutoff)
        added = len(system.states) - len(self.states)
        return np.pad(sampled_noise(fitted, disturbance, system.fs), (0, added)), np.diag(
            disturbance.variances
        )

    def estimate_disturbance(self, data: Any) -> None:
        """Estimate the noise on the states and on the outputs anew, from a Record or a list of them."""
        fitted = self._fitted()
        self._disturbance = most_likely(fitted, [signals_of(fitted, record) for record in records_in(data)])

    def residual_tests(self, data: Any) -> ResidualTests:
        """Whether the one-step errors are white, and uncorrelated with the inputs and with nonlinear terms.

        The disturbance is estimated for this data alone, so another level of noise does not fail the plant.
        """
        fitted = self._fitted()
        signals = [signals_of(fitted, record) for record in records_in(data)]
        return residual_tests(fitted, most_likely(fitted, signals), signals)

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

    def to_control(self, *, cutoff: float | None = None, dt: float | None = None) -> Any:
        """The model as a python-control NonlinearIOSystem from its inputs to `y`.

        An input's derivative that reaches a nonlinearity comes from a filter at `cutoff` Hz, by default `fs`.
        A dead time becomes a Padé approximation, with a warning. With the sample time `dt`, in seconds, the
        system is in discrete time: its update is `step`, and a dead time is exact.
        """
        from torchlpv.model.export.python_control import ControlSystem, SampledControlSystem

        fitted = self._fitted()
        return ControlSystem(fitted, cutoff) if dt is None else SampledControlSystem(fitted, dt, cutoff)

    def to_casadi(
        self, fs: float | None = None, *, cutoff: float | None = None, substeps: int | None = None
    ) -> Any:
        """A casadi.Function (x, u) → (next x, y) for an input that is held for 1 / `fs` seconds.

        x is as in `step`. Without `fs`, the function gives (dx, y), and u is the input after its dead time.
        A step is `substeps` steps of the classical Runge–Kutta method, by default as many as the model needs.
        """
        from torchlpv.model.export.casadi_function import casadi_function

        return casadi_function(self._fitted(), fs, cutoff, substeps)

    def step(self, x: Any, u: Any = None, fs: float | None = None, *, cutoff: float | None = None) -> Step:
        """The next state, the present output and their Jacobians, under an input held for 1 / `fs` seconds.

        x follows `states`, less any part of them that follows the input at once. A dead time adds the past
        inputs as further states. `initial_state` gives a first x.
        """
        return sampled_system(self._fitted(), fs, cutoff).step(x, u)

    def initial_state(
        self, u: Any = None, state: Any = None, fs: float | None = None, *, cutoff: float | None = None
    ) -> np.ndarray:
        """The whole x of `step` and `to_casadi`, if the input has long been `u`: at rest, or at a `state`."""
        return sampled_system(self._fitted(), fs, cutoff).started(state, u)

    def to_sympy(self) -> dict[str, Any]:
        """Each right side in SymPy, by its left side, such as "d2y". A curve is a named function."""
        from torchlpv.model.export.sympy_equations import right_sides

        return right_sides(self.definition, self.subfunctions)

    def to_latex(self) -> str:
        """The equations of `to_sympy` in LaTeX, a line for each."""
        from torchlpv.model.export.sympy_equations import as_latex

        return as_latex(self.to_sympy(), self._fitted())

    def export(
        self, path: str | PathLike[str], *, fs: float | None = None, cutoff: float | None = None
    ) -> list[Path]:
        """Write the model as C99 (`.c`, with its `.h`) or as an FMU (`.fmu`), and return the files' paths.

        `fs` is the rate of the C code's step, by default the data's. `cutoff` is as in `to_control`.
        """
        from torchlpv.model.export.files import writer_for

        write = writer_for(Path(path))
        return write(sampled_system(self._fitted(), fs, cutoff), self.extra_repr(), Path(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as one safetensors file, atomically. `torchlpv.load` reads it."""
        storage.require_sound(self.definition)
        with suppress(
            DataError
        ):  # Data that is too short for a disturbance does not cost the model its file.
            self._estimate_if_due()
        storage.write(self.definition, self._disturbance, path)

    def _estimate_if_due(self) -> None:
        if self._disturbance is None and self._samples:
            self._disturbance = most_likely(self._fitted(), self._samples)

    def _known_disturbance(self) -> Disturbance:
        self._estimate_if_due()
        if self._disturbance is None:
            raise SettingError(
                "This model holds no disturbance, as in a file of an earlier release. Call "
                "model.estimate_disturbance(record) with a measured record first, and save the model "
                "to keep it."
            )
        return self._disturbance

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
