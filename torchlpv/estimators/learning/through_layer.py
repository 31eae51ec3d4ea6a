"""The lengthscales of one structure after another, by gradients through a selector's QP."""

from dataclasses import replace
from itertools import count

import torch

from torchlpv.estimators.learning.descent import Descent
from torchlpv.estimators.learning.losses import Score
from torchlpv.estimators.learning.objectives import SelectorPlan
from torchlpv.estimators.learning.prior import AdditivePrior
from torchlpv.inference.gauss_helmert import Weighting
from torchlpv.progress import Event, Progress
from torchlpv.qp import Solver

# A layer's time grows with the cube of its size, and the lengthscales show at few nodes and in few unknowns.
MOST_NODES, RANK = 10, 64
# A descent ends when this many steps have gained fewer nats than this.
PATIENCE, ENOUGH = 4, 0.5


class LayerLearner:
    """Learns each structure's prior from the values of the one before, and the first from `start`."""

    def __init__(self, plan: SelectorPlan, solver: Solver, start: AdditivePrior, progress: Progress) -> None:
        self.plan, self.progress = replace(plan, nodes=min(plan.nodes, MOST_NODES), ridge=1.0), progress
        self.solver, self._last, self._steps = solver, start, count()

    def __call__(self, weighting: Weighting, structure: AdditivePrior) -> AdditivePrior:
        """The learned prior with the variables and blocks of `structure`, whose values are not read."""
        prior = self._last.restructured(structure.kept, structure.blocks)
        if prior.blocks:
            self._descend(weighting, prior)
        self._last = prior
        return prior

    @torch.enable_grad()
    def _descend(self, weighting: Weighting, prior: AdditivePrior) -> None:
        equation, names = weighting.linearised, weighting.equation.variables.names
        plan = replace(self.plan, variables=[names[j] for j in prior.kept])
        selector = plan.estimator(prior, self.solver).to(equation.scale.device)
        selector.rank = RANK
        selector.log_ridge.requires_grad_(False)
        descent, losses, positions = Descent(selector.named_parameters(), plan.rate), [], []

        def scored() -> Score:
            score = plan.score(selector, equation, weighting)
            return replace(score, loss=score.loss + prior.surprise())

        for _ in range(plan.steps):
            step = next(self._steps)
            evaluation = descent.evaluate(scored, step)
            if evaluation is None:
                break
            gradient = evaluation.gradient
            losses.append(evaluation.score.loss.item())
            positions.append(descent.position)
            scalars = {"learn/loss": losses[-1], "learn/gradient_norm": gradient.norm().item()}
            scalars |= {f"lengthscale/{names[j]}": x for j, x in prior.lengthscales.items()}
            self.progress(
                Event(f"Learning through the QP, step {step + 1}: loss {losses[-1]:.1f}", step, scalars)
            )
            if min(losses) > min(losses[:-PATIENCE], default=torch.inf) - ENOUGH:
                break
            descent.step(gradient)
        if losses:
            descent.move_to(positions[losses.index(min(losses))])
