"""torchlpv at its defaults. It has no grid, and is not told the excitation's band."""

from dataclasses import dataclass

import torchlpv
from scripts.peers.problems import Fitted, Method, Problem


@dataclass(frozen=True)
class Setting:
    min_effect: float | None = None

    def __str__(self) -> str:
        return "defaults" if self.min_effect is None else f"min_effect={self.min_effect:g}"


def fit(problem: Problem, setting: Setting) -> Fitted:
    given = problem.data, problem.variables.na, problem.variables.nb
    if setting.min_effect is None:
        result = torchlpv.detect(*given)
    else:
        result = torchlpv.detect(*given, min_effect=setting.min_effect)
    return Fitted(lambda drive: result.model.run(drive.inputs, drive.fs, drive.initial).y, result.structure)


TORCHLPV = Method(fit, Setting(), lambda problem: [], accurate=Setting(min_effect=0.0))
