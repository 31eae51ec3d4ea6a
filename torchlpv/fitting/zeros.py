"""A sensor whose zero differs between records, as when it is zeroed again before each run."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from torchlpv.expressions.graph import parameter
from torchlpv.fitting.output_error import descend
from torchlpv.fitting.parametric import ParametricModel, Prior
from torchlpv.fitting.runs import Runs
from torchlpv.structure import CLAIM_COST

# Zeros are believed only if they remove this share of the squared error. Any misfit leaves some level.
EXPLAINED = 0.6


def fitted_zeros(runs: Runs) -> np.ndarray | None:
    """(records, outputs): what each sensor reads beyond the mean of all records.

    None if the zeros are alike.
    """
    model, records = runs.model, sorted({stretch.record for stretch in runs.data.stretches})
    if len(records) < 2 or not runs.finished:
        return None
    prior, first, deviations = model.prior, len(model.values), runs.data.deviations
    roots = {
        record: block_diag(prior.root, np.kron(row, np.diag(deviations)))
        for record, row in zip(records, np.eye(len(records)) - 1 / len(records), strict=True)
    }
    added = len(records) * len(deviations)
    outputs = tuple(y + parameter(first + i) for i, y in enumerate(model.equations.outputs))
    shifted = ParametricModel(
        replace(model.equations, outputs=outputs),
        Prior(
            np.append(prior.mean, np.zeros(len(deviations))),
            np.mean(list(roots.values()), axis=0),
            np.append(np.broadcast_to(prior.lower, model.size), np.full(added, -np.inf)),
            record_roots=roots,
        ),
        np.append(model.coordinates, np.zeros(added)),
        model.held,
    )
    after = descend(runs.of(shifted)).runs
    if not after.finished:
        return None
    gain = after.independent_samples @ np.log(runs.variances / after.variances) / 2
    if gain < CLAIM_COST * added or after.error**2 > (1 - EXPLAINED) * runs.error**2:
        return None
    return np.array(
        [after.model.prior.values(after.model.coordinates, i)[first:] for i in range(records[-1] + 1)]
    )
