"""From rough starts to the best fit of written equations.

Each start is fitted in the logarithms of its parameters, over whole records and by multiple shooting. Its
unknown functions are straight at first. They then get their shapes, and all parameters may change sign.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from torchlpv.errors import SolverError
from torchlpv.fitting.noise import with_noise_weights
from torchlpv.fitting.normal_equations import NormalEquations
from torchlpv.fitting.output_error import Fit, descend, over_growing_horizons
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.runs import LOST, Runs, run_windows
from torchlpv.fitting.stretches import RunData
from torchlpv.progress import Event, Progress
from torchlpv.proposals.written.models import Values, WrittenModel, written_model
from torchlpv.proposals.written.starts import starts, why_undefined, with_motion
from torchlpv.proposals.written.task import Task

# The search ends at a fit that leaves only white noise, at one that this many starts have led to, or after
# the most starts. Two fits are the same if their errors are within this share.
AGREEING, MOST_STARTS, SAME = 3, 10, 0.005
# The most steps of one descent, and of each short horizon.
STEPS, SHORT_STEPS = 40, 8
# How near its optimum a fit stops, in deviations: while searching, and at the end.
ROUGHLY, CLOSELY = 0.2, 0.05
# A curve's knots and amplitude are renewed at most this often, or until the amplitude moves by less than
# this.
CURVE_ROUNDS, SETTLED = 6, 1.5
# A fit on shorter runs is closer by its nature. It wins only where the longer runs miss this many times more.
SHORTER_WINS = 2.0
# The other hold of the inputs is taken if it is likelier by this many nats.
HOLD_MARGIN = 3.0


def model_in(runs: Runs) -> WrittenModel:
    """The model of runs that were made from written equations."""
    if not isinstance(runs.model, WrittenModel):
        raise TypeError("These runs are not of written equations.")
    return runs.model


def best_fit(task: Task, data: RunData, hold_is_known: bool, progress: Progress) -> Fit:
    """The best fit to all the `data`, from a search on the task's own data, which may be a part of it."""
    best = _searched(task, progress)
    if not hold_is_known:
        model = model_in(best.runs)
        model = written_model(replace(task, held=not task.held), model.present)
        states = best.runs.starts if _is_whole(best) else None
        other = descend(run_windows(model, best.runs.data, best.runs.windows, states), STEPS, ROUGHLY)
        if other.usable and other.runs.cost(best.last.weights) < best.last.cost - HOLD_MARGIN:
            best = other
    model, logged = model_in(best.runs), list[float]()

    def log(step: NormalEquations) -> None:
        logged.append(step.runs.error)
        progress(Event("Refining the best fit", len(logged), {"fit/error": step.runs.error}))

    windows = data.windows(data.longest if _is_whole(best) else best.runs.horizon)
    if data is not task.data or windows != best.runs.windows:
        everything = descend(run_windows(model, data, windows), STEPS, ROUGHLY, log)
        best = everything if everything.usable else best
    best = with_noise_weights(best.runs) or best
    final = descend(best.runs.of(written_model(model.task, renewed(best))), STEPS, CLOSELY, log)
    return final if final.usable else best


def _searched(task: Task, progress: Progress) -> Fit:
    best, errors = None, list[float]()
    for number, model in enumerate(islice(starts(task), MOST_STARTS), start=1):
        progress(Event(f"Fitting from start {number}"))
        own = None
        for fit in map(_lengthened, map(developed, _descents(model))):
            own = fit if own is None or _is_better(fit, own) else own
            if _is_whole(own) and _is_white(own):
                break
        if own is None:
            continue
        best, errors = own if best is None or _is_better(own, best) else best, [*errors, own.runs.error]
        progress(Event(f"Fitted from start {number}", number, {"fit/start_error": own.runs.error}))
        agreeing = sum(abs(error / best.runs.error - 1) < SAME for error in errors)
        if _is_whole(best) and _is_white(best) or agreeing >= AGREEING and best.runs.error < LOST:
            break
    if best is None:
        raise why_undefined(next(starts(task))) or SolverError(
            f"The equations diverge from all {MOST_STARTS} starts that were tried, even over a few samples. "
            "Check their signs, and give starts that are nearer the truth."
        )
    return best


def _descents(model: WrittenModel) -> Iterator[Fit]:
    """The usable fits from one start: over whole records, and by multiple shooting.

    If both miss the data, a sign may be wrong, and so multiple shooting is tried with all signs free.
    """
    data = model.task.data
    whole = run_windows(model, data, data.windows(data.longest))
    if (direct := descend(whole, STEPS, ROUGHLY)).usable:
        yield direct
    if not model.equations.order:
        return
    if (grown := over_growing_horizons(whole, SHORT_STEPS, ROUGHLY)).usable:
        yield grown
    if not any(fit.usable and fit.runs.error < LOST for fit in (direct, grown)):
        signed = whole.of(written_model(model.task, model.given))
        if (grown := over_growing_horizons(signed, SHORT_STEPS, ROUGHLY)).usable:
            yield grown


def developed(fit: Fit) -> Fit:
    """The fit once its parameters may change sign, and its unknown functions have their shapes."""
    task = model_in(fit.runs).task
    for _ in range(CURVE_ROUNDS if task.written.functions else 1):
        before, values = model_in(fit.runs).present.curves, renewed(fit, reshape=True)
        following = descend(fit.runs.of(written_model(task, values)), STEPS, ROUGHLY)
        if not following.usable:
            break
        fit = following
        if all(
            1 / SETTLED < before[name].amplitude / x.amplitude < SETTLED for name, x in values.curves.items()
        ):
            break
    return fit


def _lengthened(fit: Fit) -> Fit:
    """The fit on longer runs, if only the form that it started from was too unstable for them."""
    if _is_whole(fit):
        return fit
    data = fit.runs.data
    whole = run_windows(fit.runs.model, data, data.windows(data.longest))
    grown = over_growing_horizons(whole, SHORT_STEPS, ROUGHLY)
    is_longer = grown.usable and grown.runs.horizon > fit.runs.horizon
    return developed(grown) if is_longer and _is_better(grown, fit) else fit


def renewed(fit: Fit, reshape: bool = False) -> Values:
    """The fit's values, with the sizes that it shows. With `reshape`, curves get new knots and amplitudes."""
    runs, model = fit.runs, model_in(fit.runs)
    values, effects = model.present, fit.last.effects()
    changes = np.abs(model.prior.slopes(model.coordinates))
    sizes, curves = dict(values.sizes), dict(values.curves)
    for i, name in enumerate(model.equations.parameters):
        if (effect := effects[model.columns[name]].sum()) > 0:
            sizes[name] = float(changes[i].sum() / effect)
    variances = (
        np.linalg.inv(fit.last.reduced()[0][:-1, :-1] + np.eye(model.size)).diagonal() if curves else effects
    )
    for each in model.equations.curves:
        curve, columns = curves[each.name], model.columns[each.name]
        if (effect := effects[columns.start]) > 0:  # The first coordinate moves the whole curve alike.
            curve = replace(curve, size=float(changes[each.spline.first, columns.start] / effect))
        if curve.amplitude:
            curves[each.name] = curve.relearned(model.coordinates[columns], variances[columns])
        else:
            curves[each.name] = replace(curve, amplitude=curve.size * min(runs.error, 1.0))
    points = np.concatenate([run.trajectory for run in runs.by_window])
    moved = with_motion(model, points, {name: curve.amplitude for name, curve in curves.items()})
    firsts = [run.path.states[0] for run in runs.by_window if run.window.start == 0] or runs.starts
    start = dict(zip(model.equations.states, np.mean(firsts, axis=0).tolist(), strict=True))
    return replace(
        values,
        sizes=sizes,
        curves={x: replace(moved.curves[x], size=curves[x].size) for x in curves}
        if reshape
        else values.curves,
        hidden={name: motion._replace(start=start[name]) for name, motion in moved.hidden.items()},
    )


def _is_whole(fit: Fit) -> bool:
    return fit.runs.horizon == fit.runs.data.longest


def _is_white(fit: Fit) -> bool:
    return bool(fit.runs.inflations.max() < WHITE)


def _is_better(fit: Fit, other: Fit) -> bool:
    if fit.runs.horizon == other.runs.horizon:
        return fit.runs.error < other.runs.error
    short, long = sorted((fit, other), key=lambda each: each.runs.horizon)
    far_behind = long.runs.error > SHORTER_WINS * short.runs.error and not _is_white(long)
    return fit is (short if far_behind and (_is_white(short) or long.runs.error > LOST) else long)
