"""The variables that a learned kernel needs.

A loss keeps any term that fits a little of the noise, since no gradient sees a price on the number of
variables. So the order selector's path is walked once at the end, and evidence chooses among its supports.
"""

from collections.abc import Sequence

import torch

from torchlpv.equations import Equation
from torchlpv.estimators.base import KernelEstimator
from torchlpv.estimators.learning.losses import evidence_loss
from torchlpv.estimators.learning.prior import INDUCING
from torchlpv.estimators.lpv import LPVEstimator
from torchlpv.estimators.nodes import GridNodes
from torchlpv.estimators.path import NODES, PENALTIES, REWEIGHTINGS
from torchlpv.estimators.reduced import Covariance
from torchlpv.estimators.selectors import OrderSelector
from torchlpv.structure import CLAIM_COST


@torch.no_grad()
def needed_variables(
    estimator: KernelEstimator, equation: Equation, covariance: Covariance
) -> tuple[Sequence[str], float]:
    """The most probable support under the estimator's kernel, and the least penalty in nats that gives it."""
    kernel, ridge, device = estimator.kernel, float(estimator.ridge), equation.scale.device
    # The penalty stands beside the squared cost, so at 2 the path's factors are in nats.
    selector = OrderSelector(
        kernel,
        ridge,
        2.0,
        nodes=GridNodes(NODES),
        reweightings=REWEIGHTINGS,
        variables=estimator.variables,
        inducing=INDUCING,
    ).to(device)
    penalties: dict[tuple[str, ...], float] = {}
    for penalty, selection in zip(
        PENALTIES, selector.path(selector.reduce(equation, covariance), PENALTIES), strict=True
    ):
        penalties.setdefault(selection.kept, penalty)

    def cost(kept: tuple[str, ...]) -> float:
        plain = LPVEstimator(kernel, ridge, variables=kept, inducing=INDUCING).to(device)
        return float(evidence_loss(plain, equation, covariance).loss) + CLAIM_COST * len(kept)

    best = min(penalties, key=cost)
    return best, penalties[best]
