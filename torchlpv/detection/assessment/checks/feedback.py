"""Under feedback with too little outside excitation, a record's tightest relation is the controller's."""

from collections.abc import Iterator

from torchlpv.data.screening.feedback import feedback
from torchlpv.detection.assessment.findings import Finding, Outcome, everything
from torchlpv.detection.recordings import Recordings
from torchlpv.detection.result import Diagnostic
from torchlpv.wording import percent


def check(outcome: Outcome) -> Iterator[Finding]:
    return of_recordings(outcome.recordings)


def of_recordings(recordings: Recordings) -> Iterator[Finding]:
    """One open-loop or well excited record among several is enough."""
    for findings in zip(*map(feedback, recordings.records), strict=True) if not recordings.paired else ():
        if all(each.flagged for each in findings):
            first = findings[0]
            message = (
                f"The input {first.signal} follows from the output, as under {first.controller} feedback "
                f"with a fixed set point: only {percent(first.unexplained)} of it comes from outside the "
                "loop. The model may be the controller's inverse and not the plant. Record again with a "
                "moving set point, with a test signal added to the input, or in open loop."
            )
            yield Finding(Diagnostic("feedback", True, message, first.unexplained), everything)
