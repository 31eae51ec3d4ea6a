"""Spikes that only a model's residual shows."""

import numpy as np
from scipy.ndimage import median_filter

from torchlpv.data.screening.jumps import BURST
from torchlpv.data.screening.spikes import outliers
from torchlpv.detection.candidates.candidate import FittedEquation
from torchlpv.detection.recordings import Recordings
from torchlpv.inference.noise_model import FLOOR

# Spikes that hold less than this share of the squared error have hardly moved the fit.
WORTH = 0.05
# Where the rest of the output is missed by more than this share, what stands out may be the model's fault.
CLOSE = 0.1


def residual_spikes(recordings: Recordings, candidate: FittedEquation) -> list[np.ndarray] | None:
    """A mask (N, outputs) for each of the records, or None if the runs leave no spike that matters."""
    runs, spiky = candidate.runs, 0.0
    masks = [np.zeros((len(record), recordings.outputs), bool) for record in recordings.records]
    for window, residual in (
        zip(runs.windows, runs.split(runs.residual), strict=True) if runs.finished else ()
    ):
        record, first = recordings.place(runs.data.stretches[window.stretch])
        masks[record][first + window.start :][: len(residual)] = found = np.column_stack(
            [outliers(x) & outliers(_levelled(x)) for x in residual.T]
        )
        spiky += ((residual / runs.data.deviations)[found] ** 2).sum()
    squares = (runs.residual / runs.data.deviations) ** 2
    total, count = np.nansum(squares), np.isfinite(squares).sum()
    # On data with no noise, the splines' own error stands out here and there.
    matters = spiky > max(WORTH * total, FLOOR**2 * count)
    return masks if runs.finished and matters and total - spiky < CLOSE**2 * count else None


def _levelled(residual: np.ndarray) -> np.ndarray:
    """The residual, scaled down wherever it is large for long, as noise that grows with the signal is."""
    sizes = np.abs(residual)
    typical = float(np.nanmedian(sizes)) or 1.0
    return residual / np.maximum(median_filter(np.nan_to_num(sizes, nan=typical), 2 * BURST + 1), typical)
