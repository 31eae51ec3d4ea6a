"""What a misfit looks like: a system that changes during the test, or an unmeasured periodic load."""

from collections.abc import Iterator

import numpy as np

from torchlpv.detection.assessment.findings import Finding, Outcome, everything
from torchlpv.detection.result import Diagnostic
from torchlpv.fitting.normal_equations import NormalEquations
from torchlpv.fitting.residuals import inflation
from torchlpv.fitting.runs import Runs
from torchlpv.structure import CLAIM_COST
from torchlpv.wording import percent

# A misfit below this share of the output is not worth a warning. A cause must explain this share of its
# power.
NOTICEABLE, EXPLAINED = 0.01, 0.5
# At most this many combinations of the parameters may change, each steadily or at one of this many moments.
CHANGING, MOMENTS = 6, 12
# A line in the spectrum spreads over this many bins on each side, and must go through this many cycles.
LINE_BINS, FEWEST_CYCLES = 2, 8


def check(outcome: Outcome) -> Iterator[Finding]:
    answer = outcome.comparison.answer
    if outcome.recordings.paired or answer.adequate or not NOTICEABLE < answer.runs.error < np.inf:
        return
    # A free response never returns to a state, so any misfit depends on time.
    if not outcome.recordings.inputs:
        return
    if line := _periodic_load(answer.runs):
        frequency, size = line
        message = (
            f"A periodic load that is not measured acts at {frequency:.3g} Hz, and moves the output by "
            f"{percent(size)}. Record it as a further input, or add a sine and a cosine of that frequency "
            "as inputs."
        )
        yield Finding(Diagnostic("periodic load", True, message, frequency))
    elif change := _change(answer.runs):
        manner, size = change
        message = (
            f"The system changes during the test: it {manner}. That explains a misfit of {percent(size)} of "
            "the output, and one model can only be a compromise. Record what changes, such as a "
            "temperature, as a further input, or fit a part of the test."
        )
        yield Finding(Diagnostic("change", True, message, size), everything)


def _periodic_load(runs: Runs) -> tuple[float, float] | None:
    """The frequency and the size of a line that holds most of the residual, and that no input causes."""
    run, residual = max(zip(runs.by_window, runs.split(runs.residual), strict=True), key=lambda x: len(x[1]))
    stretch = runs.data.stretches[run.window.stretch]
    inputs = stretch.u[run.window.start : run.window.stop]
    # A periodic input leaves lines through any misfit.
    if any(_strongest_line(x)[1] > 1 - EXPLAINED**0.5 for x in inputs.T):
        return None
    for shares in (residual / runs.data.deviations).T:
        place, share = _strongest_line(np.nan_to_num(shares))
        size = float(np.nanstd(shares)) * share**0.5
        if share > EXPLAINED and place >= FEWEST_CYCLES and size > NOTICEABLE:
            return place * stretch.fs / len(shares), size
    return None


def _strongest_line(values: np.ndarray) -> tuple[int, float]:
    """The bin of the highest peak, and the share of the power that lies about it."""
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    place = int(power.argmax())
    return place, float(power[max(place - LINE_BINS, 0) : place + LINE_BINS + 1].sum() / (power.sum() or 1.0))


def _change(runs: Runs) -> tuple[str, float] | None:
    """How the parameters must change in time to explain most of the residual, and the size of that."""
    equations = NormalEquations(runs)
    if not equations.usable:
        return None
    columns, outputs = equations.projected(), runs.residual.shape[1]
    slopes, residual = columns[:, :-1], columns[:, -1]
    # The combinations of the parameters that move the output most, each at unit size.
    sizes = np.linalg.norm(slopes, axis=0).clip(1.0)
    directions = np.linalg.eigh((slopes / sizes).T @ (slopes / sizes))[1][:, -CHANGING:]
    slopes = slopes / sizes @ directions
    stretches = runs.data.stretches
    seconds = np.concatenate(
        [
            stretches[w.stretch].start_time + np.arange(w.start, w.stop) / stretches[w.stretch].fs
            for w in runs.windows
        ]
    )
    time = seconds.repeat(outputs)
    courses = {"drifts steadily": (time - time.mean()) / time.std()}
    for moment in np.quantile(seconds, np.arange(1, MOMENTS) / MOMENTS):
        courses[f"jumps at about {moment:.3g} s"] = np.where(time > moment, 1.0, -1.0)
    rests = {}
    for manner, course in courses.items():
        design = np.hstack([slopes, slopes * course[:, None]])
        rests[manner] = (
            residual - design @ np.linalg.lstsq(design.T @ design, residual @ design, rcond=None)[0]
        )
    manner, rest = min(rests.items(), key=lambda item: item[1] @ item[1])
    left = float(rest @ rest / (residual @ residual))
    independent = len(rest) / inflation(rest.reshape(-1, outputs)[:, 0], runs.measured[:, 0])
    if left > 1 - EXPLAINED or -independent / 2 * np.log(left) < CLAIM_COST * 2 * CHANGING:
        return None
    return manner, runs.error * (1 - left) ** 0.5
