"""The steps of a run so far, as JSON. Replaying their gradients restores the optimiser exactly."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from torchlpv.errors import SettingError
from torchlpv.estimators.learning.descent import MOST_HALVINGS
from torchlpv.files import write_text

# Format 2 added the steps' halvings, and the gradients of a kernel's own parameters.
CHECKPOINT_FORMAT = 2
# Another processor rounds differently, so numbers that agree to this share are the same.
SAME = 1e-6
REMEDY = "Delete it to start again, or write to another folder."


@dataclass(frozen=True)
class Step:
    """The loss at one step, and its gradient with respect to all the parameters.

    `halvings` is how often the move that led here failed, and was halved.
    """

    loss: float
    gradient: list[float]
    halvings: int = 0


@dataclass
class Checkpoint:
    """`settings` and `digests` tell which run this is: the first as they are, and the others to rounding."""

    settings: dict[str, Any]
    digests: dict[str, list[float]]
    finished: bool = False
    steps: list[Step] = field(default_factory=list)

    def save(self, path: Path) -> None:
        write_text(path, json.dumps({"format": CHECKPOINT_FORMAT, **asdict(self)}, allow_nan=False) + "\n")

    def resume(self, path: Path, size: int, own: int = 0) -> None:
        """Take over the steps in `path` if they are this run's.

        `size` is the number of parameters, of which the last `own` are the kernel's own.
        Another run's checkpoint may be replaced only if that run has finished.
        """
        if not path.exists():
            return
        stored = _load(path, own)
        changed = [key for key, value in self.settings.items() if stored.settings.get(key) != value]
        changed += [key for key, value in self.digests.items() if not _same(stored.digests.get(key), value)]
        if changed and not stored.finished:
            raise SettingError(
                f"{path} holds an unfinished run that differs in {', '.join(changed)}. "
                f"Repeat that run's settings to go on. {REMEDY}"
            )
        if changed:
            return
        if any(len(step.gradient) != size for step in stored.steps):
            raise SettingError(f"{path} is damaged: its gradients have the wrong length. {REMEDY}")
        self.steps = stored.steps


def _same(stored: list[float] | None, values: list[float]) -> bool:
    if stored is None or len(stored) != len(values):
        return False
    return bool(np.linalg.norm(np.subtract(stored, values)) <= SAME * np.linalg.norm(values))


def _load(path: Path, own: int) -> Checkpoint:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = content["format"]
        if version in range(1, CHECKPOINT_FORMAT + 1):
            # Format 1 held the kernel's own parameters fixed, as a gradient of zero does.
            fixed = [0.0] * own if version == 1 else []
            return Checkpoint(
                dict(content["settings"]),
                {key: _numbers(values) for key, values in content["digests"].items()},
                content["finished"] is True,
                [_step(step, fixed, first=index == 0) for index, step in enumerate(content["steps"])],
            )
        if not version > CHECKPOINT_FORMAT:
            raise ValueError(version)
    except OSError as error:
        raise SettingError(f"Cannot read {path}: {error.strerror or error}. {REMEDY}") from error
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise SettingError(f"{path} is damaged, or is no checkpoint of a learning run. {REMEDY}") from error
    raise SettingError(f"{path} has format {version}, which is newer than this torchlpv. Upgrade it.")


def _step(stored: dict[str, Any], fixed: list[float], first: bool) -> Step:
    halvings = stored.get("halvings", 0)
    if type(halvings) is not int or not 0 <= halvings <= (0 if first else MOST_HALVINGS):
        raise ValueError(halvings)
    return Step(_numbers([stored["loss"]])[0], _numbers(stored["gradient"]) + fixed, halvings)


def _numbers(values: Any) -> list[float]:
    numbers = np.array(values, dtype=float)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise ValueError(values)
    return numbers.tolist()
