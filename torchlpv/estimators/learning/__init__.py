"""Lengthscales, amplitudes and penalties by gradient: on the evidence, or through a selector's QP."""

from torchlpv.estimators.learning.learned import Learned, State
from torchlpv.estimators.learning.losses import Score, evidence_loss, held_out_loss, laplace_loss
from torchlpv.estimators.learning.objectives import EvidencePlan, SelectorPlan
from torchlpv.estimators.learning.pilot import denoise
from torchlpv.estimators.learning.run import learn

__all__ = [
    "EvidencePlan",
    "Learned",
    "Score",
    "SelectorPlan",
    "State",
    "denoise",
    "evidence_loss",
    "held_out_loss",
    "laplace_loss",
    "learn",
]
