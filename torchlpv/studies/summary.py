"""What the runs of a study add up to."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from torchlpv.studies.trial import Trial

STUDY_FORMAT = 1
# The printed summary lists this many wrong or failed runs. The dict has them all.
LISTED = 10


@dataclass(frozen=True)
class Spread:
    """A mean and a sample standard deviation, which is 0 for one run."""

    mean: float
    std: float


@dataclass(frozen=True)
class Study:
    """Runs in the order of their seeds. Statistics are over those that did not fail."""

    trials: tuple[Trial, ...]

    @property
    def runs(self) -> int:
        return len(self.trials)

    @property
    def exact(self) -> int:
        """The number of runs with exactly the true structure."""
        return sum(trial.exact for trial in self.trials)

    @property
    def failed(self) -> int:
        return sum(trial.error is not None for trial in self.trials)

    @property
    def confidently_wrong(self) -> int:
        """The number of wrong runs that reported every decision as certain."""
        return sum(trial.certain and not trial.exact for trial in self.trials)

    @property
    def peaks(self) -> dict[str, Spread]:
        """Each coefficient's largest magnitude along the trajectory, which is 0 where it was dropped."""
        found = [trial.peaks for trial in self.trials if trial.error is None]
        names = dict.fromkeys((name for peaks in found for name in peaks), 0.0)
        return _spreads([{**names, **peaks} for peaks in found])

    @property
    def linear(self) -> dict[str, Spread]:
        """The signed coefficients of the linear terms, over the runs that found them linear."""
        return _spreads([trial.linear for trial in self.trials])

    @property
    def delays(self) -> dict[str, Spread]:
        """Each input's dead time in seconds, over the runs that found one."""
        found = ([trial.structure] if trial.structure else trial.structures.values() for trial in self.trials)
        return _spreads([{u: x for structure in own for u, x in structure.delays.items()} for own in found])

    @property
    def measures(self) -> dict[str, Spread]:
        return _spreads([trial.measures for trial in self.trials])

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`. Without timing and release, equal studies give equal files."""
        spreads = {"peaks": self.peaks, "linear": self.linear, "measures": self.measures}
        spreads |= {"delays": self.delays} if self.delays else {}
        return {
            "format": STUDY_FORMAT,
            "runs": self.runs,
            "exact": self.exact,
            "failed": self.failed,
            "confidently_wrong": self.confidently_wrong,
            **{key: {name: asdict(x) for name, x in found.items()} for key, found in spreads.items()},
            "trials": [
                {key: value for key, value in trial.to_dict().items() if key not in ("seconds", "release")}
                for trial in self.trials
            ],
        }

    def __str__(self) -> str:
        wrong = self.runs - self.exact - self.failed
        lines = [
            f"{self.exact} of {self.runs} runs have exactly the true structure. "
            f"Wrong: {wrong}, of which {self.confidently_wrong} certain. Failed: {self.failed}."
        ]
        tables = {"peak |coefficient|": self.peaks, "dead time [s]": self.delays, "measure": self.measures}
        for title, spreads in tables.items():
            if spreads:
                width = max(map(len, [title, *spreads]))
                lines += ["", f"{title:<{width}}  {'mean':>10}  {'std':>10}"]
                lines += [f"{name:<{width}}  {x.mean:>10.4g}  {x.std:>10.4g}" for name, x in spreads.items()]
        misses: dict[str, list[int]] = {}
        for trial in (trial for trial in self.trials if not trial.exact):
            misses.setdefault(trial.equation or f"{trial.error_type}: {trial.error}", []).append(trial.seed)
        lines += [""] * bool(misses)
        for outcome, (seed, *more) in list(misses.items())[:LISTED]:
            seeds = f"seed={seed}{f' and {len(more)} more' if more else ''}: "
            lines.append(seeds + outcome.replace("\n", "\n" + " " * len(seeds)))
        return "\n".join(lines + ["…"] * (len(misses) > LISTED))


def _spreads(rows: Sequence[Mapping[str, float]]) -> dict[str, Spread]:
    spreads = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        values = np.array([row[name] for row in rows if name in row])
        spreads[name] = Spread(float(values.mean()), float(values.std(ddof=1)) if len(values) > 1 else 0.0)
    return spreads
