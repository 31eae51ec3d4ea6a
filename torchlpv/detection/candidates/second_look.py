"""Faults of the records that only a model shows. A detection mends them, and then starts again."""

from collections.abc import Collection

from torchlpv.detection.candidates.pool import Comparison
from torchlpv.detection.candidates.spikes import residual_spikes
from torchlpv.detection.recordings import Recordings
from torchlpv.fitting.noise import with_noise_weights
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.zeros import fitted_zeros


def mended(comparison: Comparison, repairs: Collection[str]) -> tuple[Recordings, str] | None:
    """The records with one such fault mended, and what was done in words. None if they have none."""
    recordings, answer = comparison.problem.recordings, comparison.answer
    if "spikes" in repairs and (spikes := residual_spikes(recordings, answer)):
        return recordings.without(spikes), "without the spikes that the model shows"
    if recordings.paired or not answer.runs.finished:
        return None
    # A higher order can hide the zeros, since the derivative of an equation has lost its constant.
    lowest = min(
        [comparison.searched, *comparison.pool], key=lambda x: (x.linear, x.runs.model.equations.order)
    )
    for candidate in [] if answer.adequate else dict.fromkeys([lowest, answer]):
        if (zeros := fitted_zeros(candidate.runs)) is not None:
            return recordings.less_zeros(zeros), "with each record's own zero"
    # Misfit also grows with the signal. Only a residual that weighting leaves white shows that the noise
    # does.
    weighted = with_noise_weights(comparison.searched.runs)
    if weighted is not None and weighted.runs.inflations.max() < WHITE:
        return recordings.with_noise_weights(
            weighted.runs.data.noise_weights
        ), "with noise that grows with the reading"
    return None
