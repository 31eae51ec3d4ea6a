"""The data as an equation for f: y⁽ⁿᵃ⁺¹⁾ = f(p) for records, and ỹ⁽ⁿᵃ⁺¹⁾ = ∇f(p) · q for pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.equations.segment import Segment
from torchlpv.variables import Variables

# A stretch with no more rows than this is mostly edge.
FEWEST_ROWS = 6


def evenly_spaced(count: int, most: int) -> list[int]:
    """At most `most` positions below `count`."""
    return list(range(count)) if count <= most else [int((i + 0.5) * count / most) for i in range(most)]


@dataclass(frozen=True, eq=False)
class Equation:
    """Both sides on a working grid of T points. `rows` takes them to the frequency domain.

    A variable in the user's units is `centre + scale * trajectory`. For a pair, the trajectory lies midway
    between the two records that are subtracted, which cancels the linearisation's second-order error.
    """

    variables: Variables
    time: Float[Tensor, " points"]  # s; several records follow one another
    trajectory: Float[Tensor, "points variables"]  # p
    directions: Float[Tensor, "points variables"] | None  # q: a pair's small signals and their derivatives
    target: Float[Tensor, " points"]  # the left side
    level: Float[Tensor, " points"]  # y⁽ⁿᵃ⁺¹⁾ along the trajectory; for records, the target
    reach: float  # a pair's records lie at p ± reach · q
    segments: tuple[Segment, ...]
    fs: float  # Hz, of the samples
    band: float  # Hz, the highest frequency among the rows
    passbands: tuple[float, ...]  # Hz, of the filter on each of `variables.signals`
    floors: tuple[float, ...]  # the variance of the most white noise that each signal can hold
    held: bool  # whether the inputs are taken as constant between samples
    centre: Float[Tensor, " variables"]
    scale: Float[Tensor, " variables"]
    target_scale: float = 1.0

    @property
    def size(self) -> int:
        """R, the number of rows."""
        return sum(segment.size for segment in self.segments)

    @property
    def signals(self) -> Tensor:
        """(T, variables): the signals whose noise enters the equation, a pair's small ones."""
        return self.trajectory if self.directions is None else self.directions

    def with_signals(self, signals: Float[Tensor, "points variables"]) -> "Equation":
        """The same equation with these in place of its own `signals`."""
        return (
            replace(self, trajectory=signals)
            if self.directions is None
            else replace(self, directions=signals)
        )

    def split(self, values: Tensor) -> tuple[Tensor, ...]:
        """(T, ...) → one tensor for each segment."""
        return values.split([segment.length for segment in self.segments])

    def split_rows(self, rows: Tensor) -> tuple[Tensor, ...]:
        """(R, ...) → one tensor for each segment."""
        return rows.split([segment.size for segment in self.segments])

    def rows(self, values: Float[Tensor, "points ..."]) -> Float[Tensor, "rows ..."]:
        """Real rows of the band's unitary DFT, with the transient projected out."""
        parts = zip(self.segments, self.split(values.reshape(len(values), -1)), strict=True)
        return torch.cat([segment.rows(part) for segment, part in parts]).reshape(
            self.size, *values.shape[1:]
        )

    def standardised(self) -> "Equation":
        """The same equation with every variable centred, and the variables and f of unit variance."""
        spread, size = self.trajectory.var(0), self.level.var()
        if self.directions is not None:
            spread, size = spread + self.directions.var(0), size + self.target.var()
        scale = self.scale * torch.where(spread > 0, spread, 1.0).sqrt()
        centre = self.centre + self.scale * self.trajectory.mean(0)
        return self.rescaled(centre, scale, self.target_scale * (float(size.sqrt()) or 1.0))

    def rescaled(
        self, centre: Float[Tensor, " variables"], scale: Float[Tensor, " variables"], target_scale: float
    ) -> "Equation":
        """The same equation with another centre and scales, all given in the user's units."""
        ratio, target_ratio = self.scale / scale, self.target_scale / target_scale
        return replace(
            self,
            trajectory=self.trajectory * ratio + (self.centre - centre) / scale,
            directions=None if self.directions is None else self.directions * ratio,
            target=self.target * target_ratio,
            level=self.level * target_ratio,
            centre=centre,
            scale=scale,
            target_scale=target_scale,
        )

    def part(self, indices: Sequence[int]) -> "Equation":
        """The equation of these segments alone."""
        places = self.split(torch.arange(len(self.time), device=self.time.device))
        return self._taken([places[i] for i in indices], [self.segments[i] for i in indices])

    def thinned(self, most: int) -> "Equation":
        """The equation of at most `most` evenly spaced segments."""
        count = len(self.segments)
        return self if count <= most else self.part(evenly_spaced(count, most))

    def where(self, mask: Tensor) -> "Equation | None":
        """The equation at the points of `mask` (T,), or None if those make no rows.

        Within each segment, the points must be one stretch.
        """
        places, segments = [], []
        everywhere = self.split(torch.arange(len(self.time), device=self.time.device))
        for segment, own in zip(self.segments, everywhere, strict=True):
            own = own[mask[own]]
            cut = replace(segment, length=len(own), bins=segment.bins * len(own) // segment.length)
            if cut.size > max(self.variables.na + 1, FEWEST_ROWS):
                places.append(own)
                segments.append(cut)
        return self._taken(places, segments) if segments else None

    def _taken(self, places: Sequence[Tensor], segments: Sequence[Segment]) -> "Equation":
        index = torch.cat(list(places))
        return replace(
            self,
            time=self.time[index],
            trajectory=self.trajectory[index],
            directions=None if self.directions is None else self.directions[index],
            target=self.target[index],
            level=self.level[index],
            segments=tuple(segments),
        )
