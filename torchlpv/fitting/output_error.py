"""Levenberg–Marquardt on the free run's error, for the parameters, the dead times and the starting states.

A model whose run is lost, or whose fit stalls, is fitted by multiple shooting: on short windows, each from a
state of its own, and then on longer ones. A chaotic system stays at the longest horizon that it can follow.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from torchlpv.equations.equation import evenly_spaced
from torchlpv.fitting.normal_equations import NormalEquations
from torchlpv.fitting.parametric import ParametricModel
from torchlpv.fitting.runs import LOST, Runs, run_windows
from torchlpv.fitting.stretches import RunData
from torchlpv.solvers.least_squares import Status, levenberg_marquardt

# The first horizon is this many radians of the output's RMS frequency, and each is this many times the last.
FIRST_TURN, HORIZON_GROWTH = 12.0, 4
# A model that is lost even there starts from shorter horizons, down to this many samples.
SHORTEST_HORIZON = 12
# Short horizons use at most this many windows, since each needs a fit of its state.
MOST_WINDOWS = 24
# A horizon over which a change of the state grows this much is too long to fit: the system is chaotic.
MOST_GROWTH = 300.0
# A fit that ends with more nats than this still promised has stalled, as where a run passes near a saddle.
STALLED = 3.0
MOST_STEPS, FEW_STEPS = 15, 4


@dataclass(frozen=True, eq=False)
class Fit:
    """The `last` linearisation of a fit, why it stopped there, and how many `steps` it took."""

    last: NormalEquations
    status: Status
    steps: int

    @property
    def runs(self) -> Runs:
        """The fitted model's runs, which hold the model and its starting states."""
        return self.last.runs

    @property
    def usable(self) -> bool:
        """Whether its runs finished, and have finite derivatives."""
        return self.last.usable


def descend(
    runs: Runs,
    steps: int = MOST_STEPS,
    closeness: float = 1.0,
    watch: Callable[[NormalEquations], None] | None = None,
) -> Fit:
    """At most that many Levenberg–Marquardt steps from these runs. See `NormalEquations` for `closeness`."""
    found = levenberg_marquardt(NormalEquations(runs, closeness), steps, watch)
    return Fit(found.last, found.status if runs.finished else Status.DIVERGED, found.steps)


def fit_output_error(model: ParametricModel, data: RunData) -> Fit:
    """The fit over whole stretches or, where that does not converge, a closer one by multiple shooting."""
    whole = run_windows(model, data, data.windows(data.longest))
    direct = descend(whole) if whole.error < LOST else None
    if direct is None or not direct.usable:
        return over_growing_horizons(whole)
    if direct.status is not Status.NO_DESCENT and direct.last.step()[1] < max(
        STALLED, direct.last.negligible
    ):
        return direct
    grown = over_growing_horizons(whole)
    is_closer = grown.usable and grown.runs.horizon == whole.horizon and grown.runs.error < direct.runs.error
    return grown if is_closer else direct


def over_growing_horizons(whole: Runs, steps: int = FEW_STEPS, closeness: float = 1.0) -> Fit:
    """The fit by multiple shooting, with that many `steps` at each horizon but the last."""
    model, data, equations = whole.model, whole.data, whole.model.equations
    own = [chain[0] for chain in equations.measured.values()] or slice(None)
    frequency = equations.frequencies[own].max(initial=1e-300) / data.stretches[0].fs
    horizon, best = int(min(max(FIRST_TURN / frequency, data.state_samples), data.longest)), None
    runs = whole if horizon == data.longest else _short_runs(model, data, horizon)
    while not runs.error < LOST and horizon >= HORIZON_GROWTH * SHORTEST_HORIZON:
        horizon //= HORIZON_GROWTH
        runs = _short_runs(model, data, horizon)
    if not runs.finished:
        runs = _short_runs(replace(model, coordinates=0 * model.coordinates), data, horizon)
    while True:
        last = horizon >= data.longest
        fit = descend(runs, max(MOST_STEPS, steps) if last else steps, closeness)
        if best and (not fit.usable or _too_long(fit.last, best.last)):
            return descend(best.runs, closeness=closeness)
        if last or not fit.usable:
            return fit
        best, horizon = fit, HORIZON_GROWTH * horizon
        runs = _short_runs(fit.runs.model, data, horizon)


def _too_long(longer: NormalEquations, shorter: NormalEquations) -> bool:
    """Whether a horizon is beyond what can be followed. Without an input, nothing pulls a run back."""
    ratio, driven = longer.runs.error / shorter.runs.error, longer.runs.data.stretches[0].u.size > 0
    if ratio > HORIZON_GROWTH and (not driven or longer.runs.error > LOST):
        return True
    # An unstable plant's input steers it only until an error has grown. Integrators' errors grow by a power.
    unstable = driven and longer.growth > shorter.growth * HORIZON_GROWTH**longer.runs.model.equations.order
    return longer.growth > MOST_GROWTH and (ratio > 2 or unstable)


def _short_runs(model: ParametricModel, data: RunData, horizon: int) -> Runs:
    windows = data.windows(horizon)
    if horizon < data.longest:
        windows = [windows[i] for i in evenly_spaced(len(windows), MOST_WINDOWS)]
    return run_windows(model, data, windows)
