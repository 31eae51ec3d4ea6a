"""What a reader may put in a tree besides mappings, lists, strings and arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from torchlpv.data.reading.channels import Step


@dataclass(frozen=True)
class Stored:
    """An array that is loaded only when the whole file is known to be within the limits."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]


@dataclass(frozen=True)
class Unread:
    """Something that torchlpv cannot take signals from. `kind` is what a notice calls it."""

    kind: str


@dataclass(frozen=True, eq=False)
class Variable:
    """Samples (N,) or (N, signals). Without a name, they take that of their place in the tree."""

    name: str
    values: np.ndarray
    unit: str = ""
    alias: str = ""


@dataclass(frozen=True, eq=False)
class Recording:
    """Variables that the format itself ties together, and to their `time` or its step.

    Times are in seconds after any `origin`.
    """

    variables: tuple[Variable, ...]
    time: Variable | Step | None = None
    origin: float | None = None
