"""The samples that a model is filtered along."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from torchlpv.data import Pair, Record
from torchlpv.errors import DataError
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.simulation.free_run import checked_rate
from torchlpv.wording import counted

# A disturbance is estimated from at most this many samples, which give a variance to a few per cent. They
# are taken in this many pieces from all over the data.
MOST_SAMPLES, PIECES = 4000, 4


class Signals(NamedTuple):
    """Inputs (N, inputs) and outputs (N, outputs) at `fs` Hz. Missing samples are NaN."""

    u: np.ndarray
    y: np.ndarray
    fs: float


def records_in(data: Any) -> list[Record]:
    """The records of a Record, a Pair, or a list of them."""
    items = list(data) if isinstance(data, list | tuple) else [data]
    if not items or not all(isinstance(item, Record | Pair) for item in items):
        kinds = ", ".join(sorted({type(item).__name__ for item in items})) or "nothing"
        raise DataError(f"The data holds {kinds}. Give a Record, such as torchlpv.Record(u, y, fs).")
    return [record for item in items for record in (item.records if isinstance(item, Pair) else [item])]


def signals_of(fitted: FittedEquations, record: Record) -> Signals:
    """The record's samples, if it has the model's signals."""
    own = fitted.equations.columns, len(fitted.equations.outputs)
    given = record.inputs.shape[1], record.outputs.shape[1]
    if own != given:
        raise DataError(
            f"{record.name} has {counted(given[0], 'input')} and {counted(given[1], 'output')}, and the "
            f"model has {own[0]} and {own[1]}. Give data of the system that the model was fitted to."
        )
    return Signals(record.inputs, record.outputs, checked_rate(fitted, record.fs))


def excerpts(data: Sequence[Signals]) -> list[Signals]:
    """Copies of at most `MOST_SAMPLES` of the samples."""
    length = MOST_SAMPLES if sum(len(each.y) for each in data) <= MOST_SAMPLES else MOST_SAMPLES // PIECES
    pieces = [
        Signals(u, y, each.fs)
        for each in data
        for u, y in zip(*(np.array_split(x, -(-len(x) // length)) for x in (each.u, each.y)), strict=True)
        if np.isfinite(y).any(axis=0).all() and np.isfinite(u).any(axis=0).all()
    ]
    share = min(1.0, MOST_SAMPLES / max(sum(len(piece.y) for piece in pieces), 1))
    chosen = np.linspace(0, len(pieces) - 1, int(share * len(pieces))).round().astype(int)
    return [Signals(pieces[i].u.copy(), pieces[i].y.copy(), pieces[i].fs) for i in chosen]
