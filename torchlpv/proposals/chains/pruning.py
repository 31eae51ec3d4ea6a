"""Dropping the optional terms of a chain that the data does not ask for: zeros, dead times and the like."""

from dataclasses import replace

import numpy as np

from torchlpv.proposals.chains.element import Guess
from torchlpv.proposals.chains.moves import Move
from torchlpv.proposals.chains.trials import LEAST_ERROR, Trial

# A term stays if the fit would lose more nats than this without it.
TERM_COST = 4.5


def without_idle_terms(trial: Trial, kept: frozenset[str], most: int | None = None) -> Move | None:
    """The move that drops `most` of the terms, or all, that Wald's test finds idle. The `kept` ones stay.

    The terms are tested in turn, each given that the earlier ones are zero.
    """
    assert trial.fit is not None
    model, names = trial.model, trial.model.equations.parameters
    information = trial.fit.last.reduced()[0][:-1, :-1] / (1 + (LEAST_ERROR / trial.error) ** 2)
    slopes = model.prior.slopes(model.coordinates)[: len(names)]
    covariance = slopes @ np.linalg.solve(information + np.eye(model.size), slopes.T)
    values, dropped = model.values[: len(names)].copy(), list[str]()
    # Zeros can imitate a dead time, so they go first.
    in_turn = sorted(trial.sheet.optionals, key=lambda name: name in model.task.dead_times)
    for name in (x for x in in_turn if x not in kept):
        i = names.index(name)
        if values[i] ** 2 < 2 * TERM_COST * covariance[i, i] and len(dropped) != most:
            regression = covariance[:, i] / covariance[i, i]
            values, covariance = (
                values - regression * values[i],
                covariance - np.outer(regression, covariance[i]),
            )
            dropped.append(name)
    if not dropped:
        return None
    before = model.values[: len(names)]
    positive = np.isin(names, trial.sheet.logarithmic)
    values[positive] = before[positive] * np.exp(np.clip(values[positive] / before[positive] - 1, -1, 1))
    starts = {name: Guess(float(x), model.given.sizes[name]) for name, x in zip(names, values, strict=True)}
    return Move(trial, replace(trial.chain, dropped=trial.chain.dropped.union(dropped)), starts)
