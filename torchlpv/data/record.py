"""One recording, and two or three that make a perturbation experiment."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Label:
    """The user's own name and unit for a signal."""

    name: str
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Record:
    """An output `y` (N,) and its input `u`: (N,), (N, inputs) or None. `fs` is in Hz."""

    u: np.ndarray | None
    y: np.ndarray
    fs: float
    name: str = "record"
    labels: dict[str, Label] = field(default_factory=dict)
    notices: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, part: slice) -> "Record":
        return Record(None if self.u is None else self.u[part], self.y[part], self.fs, self.name, self.labels)

    @property
    def inputs(self) -> np.ndarray:
        """The inputs as columns, (N, inputs), with none for a free response."""
        return np.empty((len(self), 0)) if self.u is None else self.u.reshape(len(self), -1)


@dataclass(frozen=True, eq=False)
class Pair:
    """The responses to u_L, to u_L + ũ and, optionally, to u_L − ũ."""

    baseline: Record
    perturbed: Record
    mirrored: Record | None = None

    def __len__(self) -> int:
        return len(self.baseline)

    def __getitem__(self, part: slice) -> "Pair":
        return Pair(self.baseline[part], self.perturbed[part], self.mirrored and self.mirrored[part])

    @property
    def fs(self) -> float:
        return self.baseline.fs

    @property
    def notices(self) -> tuple[str, ...]:
        return ()
