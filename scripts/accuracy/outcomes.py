"""What each run of the benchmark gave, and the JSON file that holds it."""

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from torchlpv import DataError
from torchlpv.files import write_text

FORMAT = 1
REFERENCE = Path(__file__).with_name("reference.json")
# Stored numbers have this many significant digits.
DIGITS = 4

Errors = dict[str, list[float]]  # by test, each output's RMS error


@dataclass(frozen=True)
class Run:
    """A run's name, which fixes its data. A measured rig has no seed."""

    study: str
    plant: str
    label: str = ""
    seed: int | None = None

    def __str__(self) -> str:
        parts = (self.plant, self.label, "" if self.seed is None else f"seed {self.seed}")
        return ", ".join(part for part in parts if part)


@dataclass(frozen=True)
class Setup:
    """All else that an outcome depends on. The runs in one file share it."""

    source: str  # the checksum of torchlpv's source
    method: str = "detect"
    min_effect: float | None = None  # or else the method's default
    limit: float = 120.0  # CPU seconds for each run


@dataclass(frozen=True)
class Outcome:
    """A run is `right` if it is `exact` and follows a fresh input, or names why the data cannot decide."""

    equation: str = ""
    failure: str = ""  # why there is no equation
    warnings: tuple[str, ...] = ()
    seconds: float = math.nan  # of CPU time

    # Where the true equation is known:
    decidable: bool = True
    exact: bool = False
    right: bool = False
    error: float = math.nan  # of the free run on a fresh input, as a share of the output
    decisions: int = 0
    certain: int = 0
    certain_and_wrong: tuple[str, ...] = ()
    covered: float = math.nan  # the share of the true coefficients that the 95 % bands hold
    false_delay: bool = False
    lost_samples: bool = False  # whether a good sample was set aside

    # Where it is not:
    unit: str = ""
    errors: Errors = field(default_factory=dict)
    linear_errors: Errors = field(default_factory=dict)
    linear_failure: str = ""

    @property
    def has_truth(self) -> bool:
        return not self.unit

    @property
    def silent(self) -> bool:
        """Wrong, with every decision certain and no warning."""
        wrong = not (self.exact if self.decidable else self.right)
        return wrong and 0 < self.certain == self.decisions and not self.warnings


@dataclass(frozen=True)
class Recording:
    """The outcomes of one version of torchlpv."""

    revision: str
    setup: Setup
    outcomes: dict[Run, Outcome] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        """Write one run a line, without the fields at their defaults. A diverged run's error is null."""
        blank, lines = _stored(asdict(Outcome())), []
        for run, outcome in self.outcomes.items():
            fields = _stored(asdict(outcome))
            told = {name: value for name, value in fields.items() if repr(value) != repr(blank[name])}
            lines.append(json.dumps({"run": list(asdict(run).values()), **told}, ensure_ascii=False))
        header = {"format": FORMAT, "revision": self.revision, "setup": asdict(self.setup)}
        opening = json.dumps(header).removesuffix("}")
        write_text(path, opening + ', "runs": [\n' + ",\n".join(lines) + "\n]}\n")

    @staticmethod
    def load(path: Path) -> "Recording":
        try:
            content = json.loads(path.read_text(encoding="utf-8"))
            if content["format"] != FORMAT:
                raise ValueError(f"it has format {content['format']}, and this script reads format {FORMAT}")
            outcomes = {Run(*entry.pop("run")): _outcome(entry) for entry in content["runs"]}
            return Recording(content["revision"], Setup(**content["setup"]), outcomes)
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise DataError(
                f"{path} holds no outcomes that can be read ({error}). Give a file that this command wrote."
            ) from error


def _stored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _stored(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_stored(item) for item in value]
    if isinstance(value, float):
        return None if math.isinf(value) else float(f"{value:.{DIGITS}g}")
    return value


def _outcome(entry: dict[str, Any]) -> Outcome:
    fields = {name: _restored(value) for name, value in entry.items()}
    return Outcome(**{name: tuple(x) if isinstance(x, list) else x for name, x in fields.items()})


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _restored(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_restored(item) for item in value]
    return math.inf if value is None else value
