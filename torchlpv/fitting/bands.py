"""The uncertainty that a fit to the free run leaves."""

import numpy as np
import torch

from torchlpv.fitting.normal_equations import NormalEquations
from torchlpv.fitting.parametric import ParametricModel
from torchlpv.fitting.residuals import coloured_gram
from torchlpv.fitting.runs import Runs
from torchlpv.inference.gaussian import Posterior, factorise, identity


def spread_of(fitted: NormalEquations) -> np.ndarray:
    """(size, size): a root of the covariance of the coordinates. Without usable runs, it is the prior's.

    It is the sandwich estimate, which holds whatever the residual's spectrum, and its level in each stretch.
    """
    runs, size = fitted.runs, fitted.size
    if not fitted.usable or not size:
        return np.eye(size)
    gram, scales = fitted.reduced()[0], torch.from_numpy(np.ones(size))
    columns = fitted.projected()[:, :-1].reshape(*runs.residual.shape, size)
    parts = (
        weight * (variance * coloured_gram(x * level[:, None], residual) + systematic * x.T @ x)
        for x, residual, level, weight, variance, systematic in zip(
            columns.transpose(1, 0, 2),
            runs.residual.T,
            _levels(runs).T,
            fitted.weights,
            runs.variances,
            runs.systematic,
            strict=True,
        )
    )
    scatter = torch.from_numpy(sum(parts)) + identity(size, scales)
    posterior = Posterior.from_gram(torch.from_numpy(gram[:-1, :-1]), torch.zeros_like(scales), scales)
    return torch.cholesky_solve(factorise(scatter), posterior.factor).numpy()


def _levels(runs: Runs) -> np.ndarray:
    """As the residual: its RMS in each sample's stretch, over that in all. A pair's records may differ so."""
    owners = np.concatenate([np.full(x.stop - x.start, x.stretch) for x in runs.windows])
    squares, found = runs.residual**2, np.ones_like(runs.residual)
    for own in (owners == stretch for stretch in np.unique(owners)):
        found[own] = np.nansum(squares[own], axis=0) / np.isfinite(squares[own]).sum(0).clip(1)
    return np.sqrt(found / np.nanmean(squares, axis=0).clip(1e-300))


def wider_spread(runs: Runs, wider: ParametricModel) -> np.ndarray:
    """`spread_of` the same model under a `wider` prior, with that prior's pull on it as a further column."""
    equations = NormalEquations(runs.of(wider))
    pull = equations.step()[0][0] if equations.usable else np.zeros(wider.size)
    return np.column_stack([spread_of(equations), pull])
