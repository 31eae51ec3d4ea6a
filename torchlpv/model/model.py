"""The fitted differential equation."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchlpv.data import Label, Record
from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.model import function
from torchlpv.model.function import Estimate
from torchlpv.model.parameters import Parameters
from torchlpv.model.points import as_points, holds_tensor
from torchlpv.model.runs import DivergenceError, Run
from torchlpv.model.subfunction import Subfunction
from torchlpv.structure import Structure

# The integrator's error in one step, in standard deviations of each state.
TOLERANCE = 1e-8
# A Record's starting state is fitted to this many samples, as in the public benchmarks.
INITIAL_SAMPLES = 50
_BUFFERS = ("spread", "centre", "scale", "lower", "upper")


class Model(nn.Module):
    """y⁽ⁿᵃ⁺¹⁾ = f(p), with f = `constant` + the `subfunctions` + the linear terms of `structure`.

    Points p are arrays (..., variables) in the order of `variables.names`, or dicts of values by name,
    which may omit the variables that f does not use. Everything is in the user's units.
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
    def structure(self) -> Structure:
        return function.structure_of(self.definition)

    @property
    def equation(self) -> str:
        return self.structure.equation(self.variables.target)

    @property
    def subfunctions(self) -> dict[str, Subfunction]:
        """The nonlinear blocks, under their names in the equation: `f1`, `f2` and so on."""
        blocks = enumerate(self.structure.blocks, start=1)
        return {f"f{i}": Subfunction(f"f{i}", block, self.definition) for i, block in blocks}

    @property
    def reference(self) -> dict[str, float]:
        """Where the subfunctions are zero: each variable at 0 if the data covered 0, else at its centre."""
        point = function.reference_point(self.definition)
        return dict(zip(self.variables.names, point.tolist(), strict=True))

    @property
    def constant(self) -> float:
        """What f holds besides its subfunctions and linear terms."""
        return float(self(self.reference | dict.fromkeys(self.structure.linear, 0.0)))

    def extra_repr(self) -> str:
        return self.equation

    def forward(self, points: Any) -> Any:
        """f at the points: an array for arrays, and a differentiable tensor for tensors."""
        given = self._points(points)
        with torch.set_grad_enabled(torch.is_grad_enabled() and holds_tensor(points)):
            values = function.mean(self.definition, given.reshape(-1, given.shape[-1]))
        values = values.reshape(given.shape[:-1])
        return values if holds_tensor(points) else values.cpu().numpy()

    def evaluate(self, points: Any) -> Estimate:
        """f at the points, with its uncertainty."""
        return function.estimate(self.definition, self._points(points))

    def coefficients(self, points: Any) -> Estimate:
        """(..., variables): the LPV coefficients ∂f/∂p at the points."""
        given, definition = self._points(points), self.definition
        slopes = [function.estimate(definition, given, (j,)) for j in range(len(self.variables))]
        return Estimate(np.stack([s.value for s in slopes], -1), np.stack([s.deviation for s in slopes], -1))

    def hessian(self, points: Any) -> Estimate:
        """(..., variables, variables): ∂²f/∂p∂pᵀ at the points. It is exactly zero outside the blocks."""
        given, definition = self._points(points), self.definition
        value, deviation = np.zeros((2, *given.shape, given.shape[-1]))
        for block in function.blocks_of(definition):
            for i, j in ((i, j) for i in block for j in block if i <= j):
                entry = function.estimate(definition, given, (i, j))
                value[..., i, j] = value[..., j, i] = entry.value
                deviation[..., i, j] = deviation[..., j, i] = entry.deviation
        return Estimate(value, deviation)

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
        """
        run = self.run(u, fs, initial, state=state, samples=samples, hold=hold, tolerance=tolerance)
        if run.diverged:
            raise DivergenceError(run)
        if run.excursion:
            warnings.warn(run.excursion, TorchLPVWarning, stacklevel=2)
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

        if isinstance(u, Record):
            if fs is not None and fs != u.fs:
                raise SettingError(f"fs is {fs}, and {u.name} is sampled at {u.fs:g} Hz. Leave fs out.")
            initial = u.y[:INITIAL_SAMPLES] if initial is None and state is None else initial
            u, fs = u.inputs, u.fs
        return free_run(self.definition, u, fs, initial, state, samples, hold, tolerance, max_steps)

    def _points(self, given: Any) -> Tensor:
        definition = self.definition
        return as_points(definition, given, function.used_variables(definition))


def _own(values: Tensor) -> Tensor:
    # One memory layout, so that a saved and loaded model rounds exactly as the original does.
    return values.detach().double().clone(memory_format=torch.contiguous_format)
