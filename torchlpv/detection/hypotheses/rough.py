"""A hypothesis with a first fit of each output's equation, by which it is compared with others."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch

from torchlpv.detection.components.dictionary import LARGEST_RICH_BLOCK
from torchlpv.detection.hypotheses.hypothesis import Hypothesis, Problem
from torchlpv.detection.parallel import for_each_output
from torchlpv.detection.search.best_structure import major_part
from torchlpv.detection.search.evidence import ComponentFit, refitted, regressors_of
from torchlpv.detection.search.greedy import GreedySearch, without
from torchlpv.detection.search.initial_fit import Regression, initial_fit, rate_bans, rough_part, widened
from torchlpv.equations import Equation
from torchlpv.progress import Progress


@dataclass(frozen=True, eq=False)
class RoughFit:
    """The `equations` hold all the data but its first `skip` seconds, and the `regressions` a part of it."""

    problem: Problem
    hypothesis: Hypothesis
    equations: tuple[Equation, ...]
    regressions: tuple[Regression, ...]
    skip: float

    @property
    def score(self) -> float:
        """Comparable only with the fits that `under` makes from this one."""
        return sum(regression.fit.score for regression in self.regressions)

    def equations_under(self, other: Hypothesis) -> list[Equation]:
        """The same rows in the same units, under other dead times or another hold."""
        equations, centre, scale = (
            self.problem.equations(other, self.skip),
            self.equations[0].centre,
            self.equations[0].scale,
        )
        if self.hypothesis.held and not other.held:  # the inputs' derivatives have no scales yet
            own = self.problem.settings.standardised(equations)[0]
            rates = scale.new_tensor([j in other.variables.input_rates for j in range(len(scale))]).bool()
            centre, scale = torch.where(rates, own.centre, centre), torch.where(rates, own.scale, scale)
        return [
            new.rescaled(centre, scale, old.target_scale)
            for new, old in zip(equations, self.equations, strict=True)
        ]

    def under(self, other: Hypothesis, rates: bool = True) -> "RoughFit":
        """The best basic f under another timing and the same weighting, with input derivatives or without."""
        equations, regressions = self.equations_under(other), []
        for equation, regression in zip(equations, self.regressions, strict=True):
            bans = frozenset() if rates and not other.held else rate_bans(equation)
            estimate = regression.weighting.estimate.clone()
            estimate[:, list(equation.variables.input_rates) if other.held else []] = 0.0
            weighting = replace(regression.weighting, equation=rough_part(equation), estimate=estimate)
            dictionary, start = regression.dictionary, regression.dictionary.linear() | regression.fit.choice
            if self.hypothesis.held and not other.held:
                dictionary = dictionary.with_rates_of(equation)
                start = dictionary.linear() | start
            allowed = list(without(dict.fromkeys(dictionary.basic(), 0.0), bans))
            regressions.append(
                Regression(
                    dictionary, weighting, GreedySearch(regressors_of(weighting, allowed)).climb(start, bans)
                )
            )
        return RoughFit(self.problem, other, tuple(equations), tuple(regressions), self.skip)

    @cached_property
    def major_parts(self) -> list[ComponentFit]:
        return [major_part(regression, self.problem.settings) for regression in self.regressions]

    @property
    def hidden_states(self) -> list[bool]:
        """For each output: whether it has a block too large for surfaces to fill, as a hidden state gives."""
        return [any(len(x) > LARGEST_RICH_BLOCK for x in fit.pattern.blocks) for fit in self.major_parts]

    def widened(self) -> list[Regression]:
        """Where the search for each output's structure starts.

        A hidden state gets no surfaces. It does get ridges, since a steep one also draws in every variable.
        """
        return [
            replace(regression, dictionary=regression.dictionary.plain(ridges=True))
            if hidden
            else widened(regression, equation, self.problem.settings)
            for regression, hidden, equation in zip(
                self.regressions, self.hidden_states, self.equations, strict=True
            )
        ]

    def advanced(self) -> "RoughFit":
        """After one more Gauss–Helmert round."""
        regressions = []
        for regression in self.regressions:
            weighting = regression.weighting.advanced(regression.fit)
            regressions.append(
                replace(regression, weighting=weighting, fit=refitted(weighting, regression.fit))
            )
        return replace(self, regressions=tuple(regressions))


def rough_fit(problem: Problem, hypothesis: Hypothesis, progress: Progress) -> RoughFit:
    settings, skip = problem.settings, max(hypothesis.delays, default=0.0)
    equations = settings.standardised(problem.equations(hypothesis, skip))
    poles = [problem.pilot(j, hypothesis.variables.highest).best.denominator for j in range(len(equations))]
    levels = problem.levels(hypothesis.variables)
    regressions = for_each_output(
        lambda j, told: initial_fit(equations[j], levels, poles[j], settings, told),
        range(len(equations)),
        progress,
    )
    return RoughFit(problem, hypothesis, tuple(equations), tuple(regressions), skip)
