"""Models as functions of the numbers that a fit may change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.bases import Basis
from torchlpv.model.function import runs
from torchlpv.model.parameters import Parameters, coupled


@runtime_checkable
class Family(Protocol):
    """Models by their coordinates θ, whose prior is standard normal."""

    @property
    def owners(self) -> np.ndarray:
        """(coordinates,): the output in whose equation each coordinate stands."""

    @property
    def echoes(self) -> Sequence["Family"]:
        """For coordinates that stand in several equations: the same models, with each further owner."""

    def parameters(self, theta: np.ndarray) -> Parameters:
        """The model at θ."""

    def derivatives(self, theta: np.ndarray, points: Tensor) -> Tensor:
        """(T, coordinates): ∂f/∂θ of each coordinate's own f. The points and f are standardised."""


@dataclass(frozen=True, eq=False)
class WeightedSum:
    """Fixed terms, with the weights `template.weights` + `root` θ. Each θ moves only one equation."""

    template: Parameters
    root: Float[Tensor, "weights coordinates"]
    echoes = ()

    @staticmethod
    def joined(families: Sequence["WeightedSum"]) -> "WeightedSum":
        """One family from each output's."""
        return WeightedSum(
            coupled([x.template for x in families]), torch.block_diag(*(x.root for x in families))
        )

    @cached_property
    def owners(self) -> np.ndarray:
        sizes = [len(each.weights) for each in self.template.equations]
        return torch.stack([part.abs().sum(0) for part in self.root.split(sizes)]).argmax(0).cpu().numpy()

    def parameters(self, theta: np.ndarray) -> Parameters:
        return replace(self.template, weights=self.template.weights + self.root @ self.root.new_tensor(theta))

    def derivatives(self, theta: np.ndarray, points: Tensor) -> Tensor:
        found, shared = points.new_zeros(len(points), self.root.shape[1]), dict[object, Tensor]()
        for term, columns, root in self._parts:
            found[:, columns].addmm_(term.basis(points, (), shared), root)
        return found

    @cached_property
    def _parts(self) -> list[tuple[Basis, slice, Tensor]]:
        """Each term that moves, with the coordinates that move it."""
        parts: list[tuple[Basis, slice, Tensor]] = []
        for term, run in runs(self.template):
            if used := self.root[run].any(0).nonzero()[:, 0].tolist():
                columns = slice(used[0], used[-1] + 1)
                parts.append((term, columns, self.root[run, columns]))
        return parts


@dataclass(frozen=True, eq=False)
class Draft:
    """One model of a `family`. `delays` are in samples, and a fit moves those that are `free`."""

    family: Family
    theta: np.ndarray
    delays: tuple[float, ...]
    free: tuple[int, ...] = ()

    @cached_property
    def parameters(self) -> Parameters:
        found = self.family.parameters(self.theta)
        seconds = tuple(delay / found.fs for delay in self.delays)
        return replace(found, variables=replace(found.variables, delays=seconds))

    @property
    def size(self) -> int:
        """How many numbers a fit moves: the coordinates, then the free delays."""
        return len(self.theta) + len(self.free)

    def moved(self, step: np.ndarray) -> "Draft":
        delays = np.array(self.delays, float)
        delays[list(self.free)] += step[len(self.theta) :]
        return replace(
            self, theta=self.theta + step[: len(self.theta)], delays=tuple(delays.clip(0).tolist())
        )
