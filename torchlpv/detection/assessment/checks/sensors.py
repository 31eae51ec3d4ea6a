"""What was wrong with the signals themselves, and what was done about it."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from torchlpv.data.screening.sensors import CLIPPING_ADVICE, clipping
from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.recordings import Recordings
from torchlpv.detection.result import Diagnostic
from torchlpv.wording import percent

_REASONS = {
    "missing": "missing",
    "sentinel": "set aside as sentinels",
    "spike": "set aside as spikes",
    "before the trigger": "set aside before the trigger",
    "rest": "set aside in a long rest",
}


def check(outcome: Outcome) -> Iterator[Finding]:
    return of_recordings(outcome.recordings)


def of_recordings(recordings: Recordings) -> Iterator[Finding]:
    yield from list(_clipped(recordings)) or [Finding(Diagnostic("clipping", False, "No signal is clipped."))]
    for wrap in recordings.wraps:
        message = (
            f"{recordings.records[wrap.record].describe(wrap.signal)} wraps {wrap.count:,} "
            f"time{'s' * (wrap.count > 1)} with the period {wrap.period:.6g}, and was unwrapped. "
            "The model is of the unwrapped signal."
        )
        yield Finding(Diagnostic("wrap", False, message, wrap.period))
    yield from _zeros(recordings)
    if recordings.noise_weights:
        message = "The noise grows with the reading, so each sample counts by its own noise."
        yield Finding(Diagnostic("noise", False, message))
    counts = Counter[tuple[str, str]]()
    for part in recordings.excluded:
        counts[part.signal, part.reason] += part.stop - part.start
    if counts:
        parts = (f"{count:,} of {signal} {_REASONS[reason]}" for (signal, reason), count in counts.items())
        message = f"The fit does without some samples: {'; '.join(parts)}."
        yield Finding(Diagnostic("excluded", False, message, float(counts.total())))
    for text in dict.fromkeys(notice for item in recordings.items for notice in item.notices):
        # Clipping has its own check, on the samples that were used.
        if not text.endswith(CLIPPING_ADVICE):
            yield Finding(Diagnostic("data", False, text))


def _clipped(recordings: Recordings) -> Iterator[Finding]:
    for record in recordings.records:
        for key, values in record.signals.items():
            if share := clipping(values):
                effect = (
                    "which no smooth f describes"
                    if key[0] == "y"
                    else "which is harmless only if the system saw it so"
                )
                message = (
                    f"{record.describe(key)} is clipped for {percent(share)} of its samples, {effect}. "
                    "Record it again with a wider range, or with a smaller input."
                )
                yield Finding(Diagnostic("clipping", True, message, share))


def _zeros(recordings: Recordings) -> Iterator[Finding]:
    for signal, zeros in zip(
        recordings.first.signals, () if recordings.zeros is None else recordings.zeros.T, strict=False
    ):
        listed = "; ".join(
            f"{zero:+.3g} in {record.name}" for zero, record in zip(zeros, recordings.records, strict=True)
        )
        message = (
            f"The zero of {signal} differs between the records. Its offsets from their mean are {listed}. "
            "They were taken off, so the model gives the output at the mean zero."
        )
        yield Finding(Diagnostic("zeros", True, message, float(np.abs(zeros).max())))
