"""What is known of the dead times."""

from collections.abc import Iterator

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Diagnostic


def check(outcome: Outcome) -> Iterator[Finding]:
    model, problem = outcome.model, outcome.comparison.problem
    if not problem.finds_delays:
        return
    delays = {name: seconds for each in model.structures.values() for name, seconds in each.delays.items()}
    if not delays:
        yield Finding(Diagnostic("dead time", False, "No input has a dead time that matters."))
    for name, seconds in delays.items():
        message = f"{name} acts {seconds:.4g} s late, which is {seconds * model.fs:.2f} samples."
        if problem.held is None:
            message += (
                f" That takes it as {'held' if model.held else 'smooth'} between its samples. Otherwise it "
                f"is half a sample {'more' if model.held else 'less'}, so set hold if you know."
            )
        yield Finding(Diagnostic("dead time", False, message, seconds))
