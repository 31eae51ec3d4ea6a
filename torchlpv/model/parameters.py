"""Everything that defines a fitted f."""

from dataclasses import dataclass, field

from torch import Tensor

from torchlpv.bases import Term
from torchlpv.data import Label
from torchlpv.variables import Variables


@dataclass(frozen=True, eq=False)
class Parameters:
    """f(p) = target_scale · Σ terms[i].basis((p − centre) / scale) · (that term's run of `weights`).

    The terms alone fix the structure: the nonlinear ones connect variables into blocks.
    """

    variables: Variables
    terms: tuple[Term, ...]
    weights: Tensor  # (Σ term sizes,), the posterior mean
    spread: Tensor  # (Σ term sizes, rank): the posterior covariance is spread @ spread.T
    centre: Tensor  # (variables,), in the user's units
    scale: Tensor  # (variables,)
    target_scale: float
    lower: Tensor  # (variables,): the box that the data covered, in the user's units
    upper: Tensor
    fs: float  # Hz, of the data
    band: float  # Hz, the top of the band that was fitted
    held: bool = False  # whether the data's input was constant between samples
    labels: dict[str, Label] = field(default_factory=dict)  # by signal: y, u, or u1, u2, …
