"""The base class of the LPV estimator and the selectors, and the checks of their settings."""

from collections.abc import Sequence
from numbers import Integral, Real

from torch import Tensor, nn

from torchlpv.equations import Equation
from torchlpv.errors import SettingError
from torchlpv.estimators.representer_basis import RepresenterBasis
from torchlpv.kernels import CurlFree, Kernel, SquaredExponential, VectorKernel
from torchlpv.kernels.base import log_parameter


class KernelEstimator(nn.Module):
    """A kernel and the weight `ridge` (γ_reg) of its norm, both learnable.

    A scalar kernel is made curl-free. Only the named `variables` get a coefficient and schedule the others.
    `rank` fixes the number of unknowns; by default it is the Gram matrix's rank, and the solution is exact.
    With `inducing`, the solution is built on about that many instants, which is quicker and nearly the same.
    """

    def __init__(
        self,
        kernel: Kernel | VectorKernel | None,
        ridge: float,
        variables: Sequence[str] | None,
        rank: int | None,
        inducing: int | None = None,
    ) -> None:
        super().__init__()
        kernel = SquaredExponential() if kernel is None else kernel
        self.kernel = kernel if isinstance(kernel, VectorKernel) else CurlFree(kernel)
        self.log_ridge = log_parameter("ridge", ridge, single=True)
        self.variables = None if variables is None else names_of("variables", variables)
        self.rank = None if rank is None else whole_number("rank", rank, 1)
        self.inducing = None if inducing is None else whole_number("inducing", inducing, 1)

    @property
    def ridge(self) -> Tensor:
        return self.log_ridge.exp()

    def _basis(self, equation: Equation, without: Sequence[int] = ()) -> RepresenterBasis:
        if equation.directions is None and not isinstance(self.kernel, CurlFree):
            raise SettingError(
                "A single record measures f, and only a curl-free kernel ties the coefficients to an f. "
                "Use a scalar kernel, or a pair of records."
            )
        names = equation.variables.names
        listed = map(equation.variables.index, names if self.variables is None else self.variables)
        kept = tuple(sorted(set(listed) - set(without)))
        kernel = self.kernel if len(kept) == len(names) else self.kernel.select(kept)
        return RepresenterBasis(kernel, equation, kept, inducing=self.inducing)


def require_equation(equation: object) -> None:
    if not isinstance(equation, Equation):
        raise SettingError(
            f"An estimator takes an Equation, and got a {type(equation).__name__}. "
            "Make one with torchlpv.equations.build_equation(data, na, nb)."
        )


def names_of(setting: str, names: Sequence[str]) -> tuple[str, ...]:
    if (
        isinstance(names, str)
        or not isinstance(names, Sequence)
        or not all(isinstance(n, str) for n in names)
    ):
        raise SettingError(
            f"{setting} holds {names!r}. Give a list of variables' names, such as ['y', 'dy']."
        )
    return tuple(dict.fromkeys(names))


def whole_number(setting: str, value: int, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise SettingError(f"{setting} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def positive_number(setting: str, value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < float("inf"):
        raise SettingError(f"{setting} is {value!r}. Give a positive finite number.")
    return float(value)
