"""How close the held-out runs come, beside the best linear model's."""

from collections.abc import Iterator

from torchlpv.detection.assessment.certainty import POOR, WORTHLESS
from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Diagnostic
from torchlpv.fitting.candidate import Candidate
from torchlpv.fitting.held_out import HeldOut
from torchlpv.model.function import integrates
from torchlpv.wording import percent

# A model that misses this many times what the linear one does is far behind it.
BEHIND = 1.5


def check(outcome: Outcome) -> Iterator[Finding]:
    unexplained = float(outcome.unexplained.max())
    if not outcome.errors.max() <= WORTHLESS:
        warning, message = True, f"The fit is too poor for its structure to be believed. {_advice(outcome)}"
    elif unexplained > POOR:
        warning, message = True, f"The fit is poor, so treat the structure with caution. {_advice(outcome)}"
    else:
        warning, message = False, "The model fits well enough for its structure to be read."
    yield Finding(Diagnostic("fit", warning, message, unexplained))
    answer = outcome.comparison.answer
    yield Finding(free_run(answer, outcome.held_out, outcome.linear_held_out, integrates(answer.parameters)))
    if outcome.comparison.answer.linear:
        yield Finding(_linear(outcome, unexplained))


def _advice(outcome: Outcome) -> str:
    automatic, driven = outcome.comparison.problem.settings.automatic, outcome.recordings.inputs > 0
    order, remedy = ("", "Check") if automatic else (" the order may be wrong,", "Try na='auto', check")
    test = (
        "a longer test with a stronger, broadband input" if driven else "more runs from other starting states"
    )
    return (
        f"The system may have hidden states, hysteresis or an overflow,{order} or the noise may be that "
        f"large. {remedy} the channels, and record {test}. torchlpv.identify looks for hidden states and "
        "hysteresis."
    )


def free_run(answer: Candidate, own: HeldOut, linear: HeldOut, drifting: bool = False) -> Diagnostic:
    """How the answer's `own` held-out runs compare with the linear model's."""
    beside = f"the best linear model {'diverges' if linear.diverged else f'misses {percent(linear.error)}'}"
    advice = (
        " Record a fresh test over the same range, and check the model on it before relying on long runs."
    )
    if own.diverged:
        return Diagnostic(
            "free run", True, f"On held-out samples the model diverges in a free run; {beside}.{advice}"
        )
    message = f"On held-out samples a free run misses {percent(own.error)} of the output; {beside}."
    if answer.horizon < answer.data.longest:
        seconds = answer.horizon / answer.data.stretches[0].fs
        message += (
            f" The runs are {seconds:.3g} s long, since small errors grow quickly "
            "in this model, as they do in an unstable or chaotic system."
        )
    if drifting and own.error > linear.error:
        message += " The model integrates, so its long runs drift with every disturbance."
    behind = own.error > min(max(POOR, BEHIND * linear.error), 1.0)
    return Diagnostic("free run", behind, message + advice * behind, own.error)


def _linear(outcome: Outcome, unexplained: float) -> Diagnostic:
    message = (
        "No nonlinear model runs better on held-out samples, so the answer is a linear model. "
        f"Beyond the white noise, it leaves {percent(unexplained)} of the output unexplained."
    )
    if not outcome.comparison.searched.linear:
        message += " The system may still be nonlinear: record a longer test, with many levels of the input."
    return Diagnostic("linear", False, message, unexplained)
