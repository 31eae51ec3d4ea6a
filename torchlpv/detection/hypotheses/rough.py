"""A hypothesis with a first fit of each output's equation, by which it is compared with others."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from torchlpv.detection.hypotheses.hypothesis import Hypothesis, Problem
from torchlpv.detection.search.effect_size import OutputMetric
from torchlpv.detection.search.evidence import refitted, regressors_of
from torchlpv.detection.search.greedy import Search, without
from torchlpv.detection.search.initial_fit import Stage, initial_fit, rate_bans, search_part
from torchlpv.equations import Equation
from torchlpv.progress import Progress


@dataclass(frozen=True, eq=False)
class RoughFit:
    """The `equations` hold all the data but its first `skip` seconds, and the `stages` what a search sees."""

    problem: Problem
    hypothesis: Hypothesis
    equations: tuple[Equation, ...]
    stages: tuple[Stage, ...]
    skip: float

    @property
    def score(self) -> float:
        """Comparable only with the fits that `under` makes from this one."""
        return sum(stage.fit.score for stage in self.stages)

    @cached_property
    def misfits(self) -> np.ndarray:
        """(outputs,): the residual within segments, as a share of each output, beyond its white noise."""
        found = []
        for stage in self.stages:
            metric, equation = OutputMetric(stage.weighting), stage.weighting.equation
            noise = equation.floors[equation.variables.output] * equation.size
            found.append(
                max(float(metric.residual(stage.fit).square().sum()) - noise, 0.0) ** 0.5 / metric.output
            )
        return np.array(found)

    def equations_under(self, other: Hypothesis) -> list[Equation]:
        """The same rows in the same units, under other dead times or another hold."""
        pairs = zip(self.problem.equations(other, self.skip), self.equations, strict=True)
        return [new.rescaled(old.centre, old.scale, old.target_scale) for new, old in pairs]

    def under(self, other: Hypothesis, rates: bool = True) -> "RoughFit":
        """The best basic f under another timing and the same weighting, with input derivatives or without."""
        equations, stages = self.equations_under(other), []
        for equation, stage in zip(equations, self.stages, strict=True):
            bans = frozenset() if rates and not other.held else rate_bans(equation)
            estimate = stage.weighting.estimate.clone()
            estimate[:, list(equation.variables.input_rates) if other.held else []] = 0.0
            weighting = replace(
                stage.weighting, equation=search_part(equation, self.problem.settings), estimate=estimate
            )
            allowed = list(without(dict.fromkeys(stage.dictionary.basic(), 0.0), bans))
            start = stage.dictionary.linear() | stage.fit.choice
            stages.append(
                Stage(
                    stage.dictionary, weighting, Search(regressors_of(weighting, allowed)).climb(start, bans)
                )
            )
        return RoughFit(self.problem, other, tuple(equations), tuple(stages), self.skip)

    def advanced(self) -> "RoughFit":
        """After one more Gauss–Helmert round."""
        stages = []
        for stage in self.stages:
            weighting = stage.weighting.advanced(stage.fit)
            stages.append(replace(stage, weighting=weighting, fit=refitted(weighting, stage.fit)))
        return replace(self, stages=tuple(stages))


def rough_fit(problem: Problem, hypothesis: Hypothesis, progress: Progress) -> RoughFit:
    settings, skip = problem.settings, max(hypothesis.delays, default=0.0)
    equations = settings.standardised(problem.equations(hypothesis))
    stages = [initial_fit(x, problem.levels(x.variables), settings, progress) for x in equations]
    return RoughFit(problem, hypothesis, tuple(equations), tuple(stages), skip)
