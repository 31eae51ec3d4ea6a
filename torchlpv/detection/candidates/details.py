"""Whether the effects that a low `min_effect` keeps would carry over to another input.

Along one repeated motion, enough terms fit anything, and held-out runs repeat that motion. The recorded input
played backwards has the same levels and spectrum, but takes the system along another path.
"""

from dataclasses import replace

import numpy as np

from torchlpv.detection.candidates.candidate import FittedEquation
from torchlpv.detection.settings import MIN_EFFECT, Settings
from torchlpv.fitting.runs import run_windows
from torchlpv.fitting.stretches import Stretch, run_data
from torchlpv.model import function

# Details can at best remove a model's error. If they move its run by this many times that, they add to it.
HARMFUL = 2.0


def needs_checking(detailed: FittedEquation, settings: Settings) -> bool:
    """Whether it may hold details that the default leaves out, and that its own path does not pin down."""
    if settings.min_effect >= MIN_EFFECT or settings.estimator != "default":
        return False
    blocks = (block for each in detailed.parameters.equations for block in function.blocks_of(each))
    return not detailed.adequate or any(len(block) > 1 for block in blocks)


def objection(detailed: FittedEquation, usual: FittedEquation) -> str | None:
    """What speaks against the `detailed` model, beside the `usual` one of the default `min_effect`."""
    if usual.beats(detailed, MIN_EFFECT):
        return "runs worse on held-out samples"
    if _gap_backwards(detailed, usual) > HARMFUL * max(usual.held_out().error, MIN_EFFECT):
        return "strays far from the plainer one under another input, which is the recorded one reversed"
    return None


def _gap_backwards(detailed: FittedEquation, usual: FittedEquation) -> float:
    """The share of the output by which the two differ under the reversed input. 0 if that shows nothing."""
    data, stretches = usual.data, []
    for i, run in enumerate(x for x in usual.runs.by_window if x.path.finished and data.stretches[0].u.size):
        given = data.stretches[run.window.stretch]
        u = given.u[run.window.start : run.window.stop][::-1].copy()
        stretch = Stretch(u, np.zeros((len(u), 0)), given.fs, experiment=i)
        back = stretch.plant(usual.model).run(run.path.states[-1])
        stretches += [replace(stretch, y=back.y)] if back.finished else []
    if not stretches:
        return 0.0
    played = run_data(stretches)
    runs = run_windows(detailed.model, played, played.windows(played.longest))
    return float(np.sqrt(np.mean(runs.variances / data.deviations**2)))
