"""What a free run gives, and how it fails."""

from dataclasses import dataclass, field

import numpy as np

from torchlpv.errors import SolverError


@dataclass(frozen=True, eq=False)
class Run:
    """A free run. One that diverged is cut short at the last sample that it reached."""

    trajectory: np.ndarray  # (n, variables), in the user's units
    diverged_at: int | None = None  # the sample at which the divergence began
    failure: str | None = None  # the divergence in words
    excursion: str | None = None  # in words, where the run left the region that the data covered
    outputs: tuple[int, ...] = (0,)  # the outputs' columns of the trajectory
    _computed: np.ndarray | None = field(default=None, repr=False)  # the outputs, where some are no states

    @property
    def diverged(self) -> bool:
        return self.diverged_at is not None

    @property
    def y(self) -> np.ndarray:
        """(n,), or (n, outputs) where there are several."""
        values = self.trajectory[:, self.outputs] if self._computed is None else self._computed
        return (values if values.shape[1] > 1 else values[:, 0]).copy()


class DivergenceError(SolverError):
    """A free run left all bounds. `run` holds it as far as it went, and where the divergence began."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.run = run

    def __str__(self) -> str:
        return str(self.run.failure)
