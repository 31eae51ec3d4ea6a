"""Spikes that only a model's residual shows."""

import numpy as np

from torchlpv.data.screening.spikes import outliers
from torchlpv.detection.candidates.candidate import Candidate
from torchlpv.detection.recordings import Recordings


def residual_spikes(recordings: Recordings, candidate: Candidate) -> list[np.ndarray] | None:
    """A mask (N, outputs) for each of the records, or None if the candidate's runs leave no spike."""
    runs, start = candidate.runs, 0
    masks = [np.zeros((len(record), recordings.outputs), bool) for record in recordings.records]
    for run in runs.traces if runs.finished else ():
        count = run.window.stop - run.window.start
        residual, start = runs.residual[start : start + count], start + count
        record, first = recordings.place(runs.data.stretches[run.window.stretch])
        masks[record][first + run.window.start :][:count] = np.column_stack([outliers(x) for x in residual.T])
    return masks if any(mask.any() for mask in masks) else None
