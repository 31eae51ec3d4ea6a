"""How long computations tell a terminal or a log what they are doing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Event:
    """One step of work. `scalars` maps TensorBoard tags, such as `learn/loss`, to their values at `step`."""

    message: str
    step: int = 0
    scalars: Mapping[str, float] = field(default_factory=dict)


Progress = Callable[[Event], None]


def silent(event: Event) -> None:
    """The progress callback that shows nothing."""
