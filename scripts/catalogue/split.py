"""A rig's records, split into those to fit and those to test on."""

from dataclasses import dataclass

import numpy as np

from torchlpv import Model, Record


@dataclass(frozen=True)
class Split:
    """The rig has no known equation, so a model is judged only by its free runs on the `tests`."""

    fit: Record | list[Record]
    tests: dict[str, Record]
    unit: str = "%"  # of the errors. Per cent are of each test's standard deviation
    per_unit: float = 1.0  # how many of any other `unit` make one unit of the output
    state: int = 50  # the first samples of a test give the state, and are not scored

    def errors(self, model: Model) -> dict[str, list[float]]:
        """Each output's RMS error in each test, in `unit`. It is infinite where the run diverges."""
        return {name: np.ravel(self._error(model, test)).tolist() for name, test in self.tests.items()}

    def _error(self, model: Model, test: Record) -> np.ndarray:
        run = model.run(test, initial=test.y[: self.state])
        if run.diverged:
            return np.full(test.y.shape[1:], np.inf)
        error = np.sqrt(np.nanmean((run.y - test.y)[self.state :] ** 2, axis=0))
        return 100 * error / test.y.std(axis=0) if self.unit == "%" else error * self.per_unit


def split_at(record: Record, fitted: int, unit: str = "%", state: int = 50) -> Split:
    """Fit the first `fitted` samples, and test on the rest."""
    return Split(record[:fitted], {"the rest": record[fitted:]}, unit, state=state)
