"""Everything that defines a fitted f."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from torchlpv.bases import Basis
from torchlpv.bases.closed_forms import is_known
from torchlpv.data import Label
from torchlpv.structure import connected
from torchlpv.variables import Variables


@dataclass(frozen=True, eq=False)
class Parameters:
    """f(p) = target_scale · Σ terms[i].basis((p − centre) / scale) · (that term's run of `weights`).

    The terms alone fix the structure: the nonlinear ones connect variables into blocks. With several
    outputs, the terms of their equations follow one another, and `equations` gives each one's f.
    """

    variables: Variables
    terms: tuple[Basis, ...]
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
    counts: tuple[int, ...] = ()  # with several outputs: how many of the terms each one's equation has
    target_scales: tuple[float, ...] = ()  # with several outputs: each one's `target_scale`
    first_block: int = 1  # the number in the first subfunction's name

    @property
    def equations(self) -> tuple["Parameters", ...]:
        """Each output's f alone, over the same variables. The weights are views of the whole's."""
        if not self.counts:
            return (self,)
        parts, term, weight, block = [], 0, 0, 1
        for output, (count, target_scale) in enumerate(zip(self.counts, self.target_scales, strict=True)):
            terms = self.terms[term : term + count]
            run = slice(weight, weight + sum(each.size for each in terms))
            part = replace(self, counts=(), target_scales=(), target_scale=target_scale, first_block=block)
            variables = self.variables.of_output(output)
            parts.append(
                replace(
                    part, variables=variables, terms=terms, weights=self.weights[run], spread=self.spread[run]
                )
            )
            term, weight = term + count, run.stop
            block += len(connected(each.variables for each in terms if each.nonlinear and not is_known(each)))
        return tuple(parts)

    @property
    def found(self) -> "Parameters":
        """One output's f without the terms that the user gave."""
        if not any(map(is_known, self.terms)):
            return self
        kept = torch.tensor([not is_known(term) for term in self.terms for _ in range(term.size)])
        terms = tuple(term for term in self.terms if not is_known(term))
        return replace(self, terms=terms, weights=self.weights[kept], spread=self.spread[kept])


def coupled(equations: Sequence[Parameters]) -> Parameters:
    """One system from each output's f. They must share their variables, `centre` and `scale`."""
    if len(equations) == 1:
        return equations[0]
    return replace(
        equations[0],
        terms=tuple(term for each in equations for term in each.terms),
        weights=torch.cat([each.weights for each in equations]),
        spread=torch.block_diag(*(each.spread for each in equations)),
        lower=torch.stack([each.lower for each in equations]).amin(0),
        upper=torch.stack([each.upper for each in equations]).amax(0),
        band=max(each.band for each in equations),
        counts=tuple(len(each.terms) for each in equations),
        target_scales=tuple(each.target_scale for each in equations),
    )
