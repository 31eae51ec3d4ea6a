"""The uncertainty that a fit to the free run leaves."""

from dataclasses import replace

import numpy as np
import torch

from torchlpv.fitting.families import Draft
from torchlpv.fitting.output_error import NormalEquations
from torchlpv.fitting.residuals import coloured_gram
from torchlpv.fitting.runs import Runs, run_windows
from torchlpv.inference.gaussian import Posterior, factorise, identity


def spread_of(fitted: NormalEquations) -> np.ndarray:
    """(size, size): a root of the covariance of the coordinates and the free delays.

    It is the sandwich estimate, which holds whatever the residual's spectrum, and its level in each stretch.
    """
    runs, gram = fitted.runs, fitted.reduced()[0]
    size, scales = runs.draft.size, torch.from_numpy(fitted.prior**-0.5)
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
    scatter = torch.from_numpy(sum(parts)) * torch.outer(scales, scales) + identity(size, scales)
    posterior = Posterior.from_gram(torch.from_numpy(gram[:-1, :-1]), torch.zeros_like(scales), scales)
    return (scales[:, None] * torch.cholesky_solve(factorise(scatter), posterior.factor)).numpy()


def _levels(runs: Runs) -> np.ndarray:
    """As the residual: its RMS in each sample's stretch, over that in all. A pair's records may differ so."""
    owners = np.concatenate([np.full(x.window.stop - x.window.start, x.window.stretch) for x in runs.traces])
    squares, found = runs.residual**2, np.ones_like(runs.residual)
    for own in (owners == stretch for stretch in np.unique(owners)):
        found[own] = np.nansum(squares[own], axis=0) / np.isfinite(squares[own]).sum(0).clip(1)
    return np.sqrt(found / np.nanmean(squares, axis=0).clip(1e-300))


def wider_spread(fitted: NormalEquations, wider: Draft) -> np.ndarray:
    """The same for that model in a family with a `wider` prior, with that prior's pull as a column."""
    runs, wider = fitted.runs, replace(wider, delays=fitted.runs.draft.delays)
    windows, states = [run.window for run in runs.traces], [run.states[0] for run in runs.traces]
    equations = NormalEquations(run_windows(wider, runs.data, windows, states))
    return np.column_stack([spread_of(equations), equations.step()[0]])
