"""The prior of f for a given structure: a straight line in each variable, and a kernel for each block."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf, log

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.equations import Equation
from torchlpv.errors import SettingError
from torchlpv.estimators.representer_basis import RepresenterBasis
from torchlpv.kernels import CurlFree, Kernel, Polynomial, Restricted, SquaredExponential, Stretched, Sum

# In standard deviations: a function that bends once or twice across the data.
USUAL_LENGTHSCALE = 2.0
# The prior deviations of a log lengthscale about the usual one, and of a log amplitude about 0.
LENGTHSCALE_SPREAD, AMPLITUDE_SPREAD = 2.0, 2.0
# The prior deviation of a linear coefficient. Terms that nearly cancel are each larger than f.
LINEAR_AMPLITUDE = 3.0
# A new block starts from no longer a lengthscale. Its variable may have had another one as a stand-in.
LONGEST_START = 8.0
# The amplitude of a function that the structure lacks, and that a selector should be able to find.
ROOM = 0.1
# The data determines a few dozen weights of f, which this many inducing instants hold with room to spare.
INDUCING = 72
# Few rows determine fewer weights. They get an instant for this many rows, and no fewer than these.
ROWS_AN_INSTANT, FEWEST_INDUCING = 4, 48


def inducing_for(equation: Equation) -> int:
    return min(max(equation.size // ROWS_AN_INSTANT, FEWEST_INDUCING), INDUCING)


class AdditivePrior(Sum):
    """The kernel of f = a line + Σ f_block, for a standardised `equation`. Only the variables `kept` enter.

    Each of the `blocks` has the kernel `shape`, with its own amplitude and lengthscales. Those `given`, by
    position, are not learned.
    """

    def __init__(
        self,
        equation: Equation,
        shape: Kernel | None,
        given: Mapping[int, float],
        kept: Iterable[int],
        blocks: Iterable[Sequence[int]],
    ) -> None:
        kept, blocks = tuple(sorted(kept)), list(blocks)
        converted = standardised_kernel(shape, equation)
        curves = [
            _Block(converted.select(block), [given.get(j) for j in block], equation.scale) for block in blocks
        ]
        line = Polynomial(amplitude=LINEAR_AMPLITUDE, degree=1).requires_grad_(False)
        super().__init__(map(Restricted, [line, *curves], [kept, *blocks]))
        self.kept, self.curves = kept, curves
        self.blocks = tuple(map(tuple, blocks))
        self._origin = equation, shape, given
        self.to(equation.scale.device)

    def select(self, indices: Sequence[int]) -> Sum:  # type: ignore[override]
        return Sum(member.select(indices) for member in self.members)

    @property
    def lengthscales(self) -> dict[int, float]:
        """By the position of each variable that is in a block."""
        pairs = zip(self.blocks, self.curves, strict=True)
        return {
            j: x for block, curve in pairs for j, x in zip(block, curve.lengthscales.tolist(), strict=True)
        }

    def prior_rows(self, equation: Equation, signals: Tensor) -> Float[Tensor, "rows weights"]:
        """A square root of the prior covariance of f's rows, with `signals` for the equation's own."""
        everything = tuple(range(len(equation.variables)))
        basis = RepresenterBasis(
            CurlFree(self), equation.with_signals(signals), everything, inducing=inducing_for(equation)
        )
        return basis.orthonormal()[0]

    def surprise(self) -> Float[Tensor, ""]:
        """The negative log prior of the learned lengthscales and amplitudes, which is 0 at its peak."""
        total = self._origin[0].scale.new_zeros(())
        for curve in self.curves:
            lengths = (curve.log_lengthscales - log(USUAL_LENGTHSCALE)) / LENGTHSCALE_SPREAD
            total = total + (lengths.square().sum() + (curve.log_amplitude / AMPLITUDE_SPREAD) ** 2) / 2
        return total

    @torch.no_grad()
    def restructured(self, kept: Iterable[int], blocks: Iterable[Sequence[int]]) -> "AdditivePrior":
        """The prior of another structure, which starts from the values that this one has learned."""
        other, learned = AdditivePrior(*self._origin, kept, blocks), self.lengthscales
        for block, curve in zip(other.blocks, other.curves, strict=True):
            longest = inf if block in self.blocks else LONGEST_START
            starts = [min(learned.get(j, USUAL_LENGTHSCALE), longest) for j in block]
            curve.log_lengthscales.copy_(curve.log_lengthscales.new_tensor(starts).log())
            for own, earlier in zip(self.blocks, self.curves, strict=True):
                if set(block) & set(own):
                    curve.log_amplitude.copy_(earlier.log_amplitude)
        return other

    @torch.no_grad()
    def starting_at(self, lengthscales: Sequence[float], amplitude: float) -> "AdditivePrior":
        """The same structure at these values. There is a lengthscale for each of the equation's variables."""
        other = AdditivePrior(*self._origin, self.kept, self.blocks)
        for block, curve in zip(other.blocks, other.curves, strict=True):
            curve.log_lengthscales.copy_(
                curve.log_lengthscales.new_tensor([lengthscales[j] for j in block]).log()
            )
            curve.log_amplitude.fill_(log(amplitude))
        return other

    @torch.no_grad()
    def with_room(self, kept: Iterable[int], groups: Iterable[Sequence[int]]) -> Sum:
        """A kernel in which all of `kept` enter, with a small further function of each of the `groups`."""
        own, room = self.restructured(kept, self.blocks), AdditivePrior(*self._origin, (), groups)
        for curve in room.curves:
            curve.log_amplitude.fill_(log(ROOM))
        return Sum([*own.members, *room.members[1:]])


class _Block(Stretched):
    """One block's kernel. A lengthscale that is not None is fixed."""

    def __init__(self, shape: Kernel, lengthscales: Sequence[float | None], like: Tensor) -> None:
        super().__init__(shape, [USUAL_LENGTHSCALE] * len(lengthscales), keep_periods=True)
        self._fixed = like.new_tensor([0.0 if x is None else x for x in lengthscales])

    def per_variable(self, logarithms: Tensor) -> Tensor:
        fixed = self._fixed > 0
        return super().per_variable(torch.where(fixed, (self._fixed + ~fixed).log(), logarithms))


def standardised_kernel(shape: Kernel | None, equation: Equation) -> Kernel:
    """`shape`, by default the squared exponential, with its periods counted in the equation's units."""
    if not isinstance(shape, Kernel | None):
        raise SettingError(f"kernel is {shape!r}. Give a scalar kernel, such as SquaredExponential().")
    return SquaredExponential() if shape is None else shape.in_units(equation.scale)


def joint_prior(
    equation: Equation, shape: Kernel | None = None, given: Mapping[int, float] | None = None
) -> AdditivePrior:
    """One block of all the variables that move. The derivatives of a held input do not."""
    live = [j for j, column in enumerate(equation.signals.T) if column.max() > column.min()]
    return AdditivePrior(equation, shape, given or {}, live, [live])
