"""The LPV coefficients, with no sparsity penalty."""

from collections.abc import Sequence

from torchlpv.equations import Equation
from torchlpv.estimators.base import KernelEstimator, names_of, require_equation
from torchlpv.estimators.fit import Fit
from torchlpv.estimators.reduced import Covariance, Reduced, reduce
from torchlpv.inference.gaussian import Posterior
from torchlpv.kernels import Kernel, VectorKernel


class LPVEstimator(KernelEstimator):
    """Minimises eᵀ W⁻¹ e + ridge ‖c‖². The coefficients of `constants` are plain numbers, not penalised."""

    def __init__(
        self,
        kernel: Kernel | VectorKernel | None = None,
        ridge: float = 1e-3,
        *,
        variables: Sequence[str] | None = None,
        constants: Sequence[str] = (),
        rank: int | None = None,
        inducing: int | None = None,
    ) -> None:
        super().__init__(kernel, ridge, variables, rank, inducing)
        self.constants = names_of("constants", constants)

    def forward(self, equation: Equation, covariance: Covariance = None) -> Fit:
        """`covariance` is W: one variance, one for each row, or the whole matrix. By default it is I."""
        return self.solve(self.reduce(equation, covariance))

    def reduce(self, equation: Equation, covariance: Covariance = None) -> Reduced:
        require_equation(equation)
        constants = tuple(map(equation.variables.index, self.constants))
        return reduce(self._basis(equation, without=constants), covariance, self.rank, constants=constants)

    def solve(self, reduced: Reduced) -> Fit:
        return reduced.fit(Posterior.from_rows(reduced.design, reduced.target, self.ridge).weights)
