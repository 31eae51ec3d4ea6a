"""The LPV estimator and the selectors, as modules that map an `Equation` to coefficients."""

from torchlpv.estimators.covariance_loop import Weighted, reweighted
from torchlpv.estimators.fit import Fit
from torchlpv.estimators.lpv import LPVEstimator
from torchlpv.estimators.nodes import GridNodes, RandomNodes, SampleNodes, WiderNodes
from torchlpv.estimators.path import ZERO, sparsity_path
from torchlpv.estimators.reduced import Reduced
from torchlpv.estimators.selectors import (
    CombinedSelector,
    OrderSelector,
    SchedulingSelector,
    Selection,
    Selector,
)

__all__ = [
    "ZERO",
    "CombinedSelector",
    "Fit",
    "GridNodes",
    "LPVEstimator",
    "OrderSelector",
    "RandomNodes",
    "Reduced",
    "SampleNodes",
    "SchedulingSelector",
    "Selection",
    "Selector",
    "Weighted",
    "WiderNodes",
    "reweighted",
    "sparsity_path",
]
