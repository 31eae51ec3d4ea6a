"""A kernel's own parameters, such as a rational quadratic's α: learning them, and storing their values."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from torchlpv.errors import SettingError
from torchlpv.kernels import Kernel, ScaledKernel, SquaredExponential, Stretched

# The learned stretch multiplies these parameters of a ScaledKernel, so learning them too would add nothing.
STRETCHED = ("log_lengthscales", "log_amplitude")


def own_parameters(kernel: Kernel) -> dict[str, nn.Parameter]:
    """By name, the parameters that require a gradient, but for the kernel's lengthscales and amplitude."""
    repeated = STRETCHED if isinstance(kernel, ScaledKernel) else ()
    return {name: x for name, x in kernel.named_parameters() if x.requires_grad and name not in repeated}


class LearnableKernel(Stretched):
    """A copy of the user's kernel, stretched over a standardised equation. Its own parameters are learnable.

    `units` holds each variable's standard deviation. The copy's periods stay in the user's units.
    """

    def __init__(
        self, shape: Kernel | None, lengthscales: Sequence[float], amplitude: float, units: Tensor
    ) -> None:
        super().__init__(shape, lengthscales, amplitude)
        given = SquaredExponential() if shape is None else shape
        # As an attribute, the user's kernel would become a submodule, and an optimiser would move it.
        self._copy_given = partial(copy.deepcopy, given)
        self._log_units = units.log()
        self.kernel.double()
        for name in own_parameters(given):
            self.kernel.get_parameter(name).requires_grad_(True)

    @property
    def own(self) -> dict[str, nn.Parameter]:
        """The parameters that are learned besides the stretch, by their names in the user's kernel."""
        return own_parameters(self.kernel)

    @torch.no_grad()
    def learned_copy(self) -> Kernel:
        """A copy of the user's kernel, without the stretch, whose own parameters have the present values."""
        learned = self._copy_given()
        for name, value in self.own.items():
            learned.get_parameter(name).copy_(value)
        return learned

    def _inner(self) -> Kernel:
        return self.kernel._view_in_units(self.per_variable(self._log_units) * self.lengthscales)


def values_of(parameters: Mapping[str, Tensor]) -> dict[str, Any]:
    """Each parameter as a number, or as nested lists of numbers."""
    return {name: parameter.tolist() for name, parameter in parameters.items()}


@torch.no_grad()
def restore(kernel: Kernel | None, stored: Any, source: object) -> None:
    """Give `kernel` the learned values that the settings file `source` holds under its key "kernel"."""
    damaged = SettingError(f"{source} is damaged where it describes the kernel. Run task=learn again.")
    try:
        kind = str(stored["type"])
        values = {name: torch.tensor(x, dtype=torch.float64) for name, x in stored["parameters"].items()}
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RuntimeError) as error:
        raise damaged from error
    if not all(value.isfinite().all() for value in values.values()):
        raise damaged
    parameters = {} if kernel is None else dict(kernel.named_parameters())
    fits = all(name in parameters and parameters[name].shape == x.shape for name, x in values.items())
    if type(kernel).__name__ != kind or not fits:
        raise SettingError(
            f"{source} holds the learned {', '.join(values)} of a {kind} kernel, which this command's kernel "
            "cannot take. Give the same kernel= as when learning."
        )
    for name, value in values.items():
        parameters[name].copy_(value)
