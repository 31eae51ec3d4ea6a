"""A chain that is fitted to some data, and the evidence for it.

The evidence is Laplace's approximation (MacKay, Neural Computation 4, 1992). A free run's residual is
coloured, so it counts as N/τ samples, where τ samples of it are worth one independent sample.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, log, sqrt

import numpy as np

from torchlpv.expressions.arrays import values_at
from torchlpv.fitting.curves import LearnedCurve
from torchlpv.fitting.normal_equations import NormalEquations
from torchlpv.fitting.output_error import Fit, descend
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.runs import Runs, run_windows
from torchlpv.fitting.stretches import RunData
from torchlpv.proposals.chains.chain import Chain
from torchlpv.proposals.chains.element import Guess, Starts, StateGuess
from torchlpv.proposals.chains.sheet import Sheet
from torchlpv.proposals.written.models import Motion, Values, WrittenModel, with_splines, written_model
from torchlpv.proposals.written.reading import read_equations
from torchlpv.proposals.written.search import model_in, renewed
from torchlpv.proposals.written.task import Task
from torchlpv.variables import signal_names

# The prior odds against each element, in nats.
ELEMENT_COST = 3.0
# Errors below this share of the output are the integrator's and the splines' own, and are not worth a move.
LEAST_ERROR = 2e-4
# For the evidence, a positive parameter's logarithm has a prior this wide. Any other parameter's prior is as
# wide as the change that would move the output by its own size.
LOGARITHMIC_PRIOR = 2.0
# A state behind a limit is soon forgotten if it starts nearby, and not if it starts far off. Its derivatives
# would ask for huge steps, so one step moves a starting state by about this many standard deviations at most.
START_FREEDOM = 1.0
# The damping of a step whose promise can be believed.
CAUTIOUS = 1e-3
# No dead time is longer than this share of the longest run.
LONGEST_DELAY = 0.25


@dataclass(frozen=True, eq=False)
class Trial:
    """The `runs` of a `chain`, or of one chain for each output, and the `fit` that led to them, if any."""

    chains: tuple[Chain, ...]
    sheet: Sheet
    runs: Runs
    fit: Fit | None = None

    @property
    def chain(self) -> Chain:
        (only,) = self.chains
        return only

    @property
    def model(self) -> WrittenModel:
        return model_in(self.runs)

    @property
    def error(self) -> float:
        return self.runs.error if self.runs.finished else inf

    @property
    def usable(self) -> bool:
        return self.fit is not None and self.fit.usable

    @cached_property
    def values(self) -> dict[str, float]:
        """The named parameters."""
        return dict(zip(self.model.equations.parameters, self.model.values.tolist(), strict=False))

    @cached_property
    def points(self) -> np.ndarray:
        """(samples, variables) of all the runs."""
        return np.concatenate([run.trajectory for run in self.runs.by_window])

    def signal(self, name: str) -> np.ndarray:
        """(samples,): a state, a defined name, or an input as it was recorded."""
        model, equations = self.model, self.model.equations
        inputs = signal_names("u", equations.columns)
        if name in inputs:
            parts = (self.runs.data.stretches[w.stretch].u[w.start : w.stop] for w in self.runs.windows)
            return np.concatenate(list(parts))[:, inputs.index(name)]
        if name in equations.states:
            return self.points[:, equations.states.index(name)]
        written = [x for statement, x in model.task.written.definitions.items() if statement.name == name]
        expressions = with_splines(written, [curve.spline for curve in equations.curves])
        return values_at(expressions, self.points, model.values)[:, 0]

    def descended(self, steps: int, closeness: float = 1.0) -> "Trial":
        fit = descend(self.runs, steps, closeness)
        return Trial(self.chains, self.sheet, fit.runs, fit)

    def refined(self, steps: int, closeness: float = 1.0) -> "Trial":
        """After more steps, with the knots, amplitudes and scales that its runs suggest."""
        if self.fit is None or not self.usable:
            return self
        model = written_model(self.model.task, renewed(self.fit, reshape=True), self.sheet.logarithmic)
        following = Trial(self.chains, self.sheet, self.runs.of(model)).descended(steps, closeness)
        return following if following.usable else self

    @property
    def inflation(self) -> float:
        """τ: how many samples of its residual are worth one."""
        return float(self.runs.inflations.max())

    @cached_property
    def _promised_share(self) -> float:
        """The share of the squared error that the next step promises to remove."""
        assert self.fit is not None
        last = self.fit.last
        misfit = float(np.nansum(self.runs.residual**2, axis=0) @ last.weights) / 2
        return float(np.clip(last.step(CAUTIOUS)[1] / (misfit + 1e-300), 0.0, 0.9))

    def evidence(self, inflation: float, hopeful: bool = False) -> float:
        """Its logarithm, up to a constant, if that many samples are worth one. See `ranked` for `hopeful`."""
        if not self.usable:
            return -inf
        count = sum(int(np.isfinite(stretch.y).sum()) for stretch in self.runs.data.stretches) / inflation
        left = 1 - self._promised_share if hopeful else 1.0
        variance, (informations, roughness) = left * self.error**2 + LEAST_ERROR**2, self._complexity
        occam = np.log1p(informations / (variance * inflation)).sum() + roughness
        elements = sum(len(chain.elements) for chain in self.chains)
        return float(-count / 2 * log(variance) - occam / 2 - ELEMENT_COST * elements)

    def lead(self, other: "Trial") -> float:
        """The nats by which the evidence prefers it.

        A flexible chain removes the slow part of any misfit, and so understates τ. The other chain overstates
        it by what it lacks. So τ is their geometric mean, unless the closer fit leaves only white noise.
        """
        if not (self.usable and other.usable):
            return inf if self.usable else -inf
        closer = min(self, other, key=lambda trial: trial.error).inflation
        inflation = closer if closer < WHITE else sqrt(self.inflation * other.inflation)
        return self.evidence(inflation) - other.evidence(inflation)

    @cached_property
    def _complexity(self) -> tuple[np.ndarray, float]:
        """The eigenvalues of the information at unit noise, and the curves' squared smooth coordinates."""
        assert self.fit is not None
        last, model = self.fit.last, self.model
        widths, smooth = _prior_widths(last, self.sheet.logarithmic)
        unit = float(np.mean(last.weights * self.runs.data.deviations**2))
        grams = [last.reduced()[0][:-1, :-1] * np.outer(widths, widths)]
        for columns in last.columns:
            of_states = columns.reshape(-1, columns.shape[2])[:, model.size : -1]
            grams.append(of_states.T @ of_states)
        informations = np.concatenate([np.linalg.eigvalsh(gram) for gram in grams]).clip(0) / unit
        return informations, float(np.sum(model.coordinates[smooth] ** 2))


def _prior_widths(last: NormalEquations, logarithmic: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each coordinate's deviation under the evidence's prior, and which are those of a curve's bends."""
    model = model_in(last.runs)
    widths, smooth = 1 / np.maximum(last.effects(), 1e-9), np.zeros(model.size, bool)
    for i, name in enumerate(model.equations.parameters):
        if name in logarithmic:
            widths[model.columns[name]] = LOGARITHMIC_PRIOR / model.prior.root[i, model.columns[name]]
    for name, curve in model.given.curves.items():
        smooth[model.columns[name]][curve.straight_count :] = True
    return np.where(smooth, 1.0, widths), smooth


def ranked(trials: Sequence[Trial], hopeful: bool = False) -> list[Trial]:
    """The usable ones, from the best evidence down. If `hopeful`, each is credited with its next step."""
    usable = [trial for trial in trials if trial.usable]
    inflation = min(usable, key=lambda trial: trial.error).inflation if usable else 1.0
    return sorted(usable, key=lambda trial: -trial.evidence(inflation, hopeful))


def written_task(chains: Sequence[Chain], data: RunData, held: bool) -> tuple[Sheet, Task]:
    """The chains' equations, read as a user's would be."""
    first = data.stretches[0]
    sheet = Sheet(first.fs, frozenset().union(*(chain.dropped for chain in chains)))
    for chain in chains:
        chain.write(sheet)
    written = read_equations("\n".join(sheet.lines), len(chains), first.u.shape[1])
    lags = {chain.dead_time(branch.input) for chain in chains for branch in chain.branches}
    longest = dict.fromkeys(lags, (0.0, LONGEST_DELAY * data.longest / first.fs))
    return sheet, Task(written, data, held, bounds=sheet.bounds | longest, start_freedom=START_FREEDOM)


def started(chain: Chain, starts: Starts, data: RunData, held: bool, parent: Trial | None = None) -> Trial:
    """The first runs of a chain on one output's data. What has no start is inherited from the `parent`."""
    sheet, task = written_task([chain], data, held)
    windows = parent.runs.windows if parent else data.windows(data.longest)
    firsts = np.cumsum([0, *(window.stop - window.start for window in windows[:-1])])
    values = _values(task, chain, starts, parent.model.present if parent else Values({}, {}, {}, {}))
    states = np.zeros((len(windows), len(task.written.states)))
    for j, name in enumerate(task.written.states):
        if isinstance(guess := starts.get(name), StateGuess):
            states[:, j] = guess.path[firsts]
        elif parent:
            states[:, j] = parent.signal(name)[firsts]
    model = written_model(task, values, sheet.logarithmic)
    return _rescaled(Trial((chain,), sheet, run_windows(model, data, windows, list(states))))


def _values(task: Task, chain: Chain, starts: Starts, inherited: Values) -> Values:
    size = float(task.data.deviations[0])
    guesses: dict[str, Guess] = {chain.gain: Guess(1.0), chain.offset: Guess(0.0, size)}
    guesses |= {name: Guess(float(x[0]), inherited.sizes[name]) for name, x in inherited.parameters.items()}
    guesses |= {name: x for name, x in starts.items() if isinstance(x, Guess)}
    names = task.written.parameters
    curves: Mapping[str, LearnedCurve] = {
        **inherited.curves,
        **{name: x for name, x in starts.items() if isinstance(x, LearnedCurve)},
    }
    motions = {
        name: Motion(float(x.path.mean()), x.scale, float(x.path[0]))
        for name, x in starts.items()
        if isinstance(x, StateGuess)
    }
    return Values(
        {name: np.clip([guesses[name].value], *task.limits(name)) for name in names},
        {name: guesses[name].size or abs(guesses[name].value) or 1.0 for name in names},
        {function.name: curves[function.name] for function in task.written.functions},
        {name: {**inherited.hidden, **motions}[name] for name in task.written.states},
    )


def _rescaled(trial: Trial) -> Trial:
    """With the gain and the offset that fit its runs best, since a move may have changed a signal's scale."""
    chain, values = trial.chain, trial.model.present
    if not trial.runs.finished or chain.reading or not {chain.gain, chain.offset} <= set(trial.values):
        return trial
    known = np.isfinite(trial.runs.measured[:, 0])
    measured = trial.runs.measured[known, 0]
    unscaled = measured - trial.runs.residual[known, 0] / trial.runs.noise_weights[known, 0]
    if not unscaled.std() > 0:
        return trial
    factor = float(np.mean((unscaled - unscaled.mean()) * measured) / unscaled.var()) or 1.0
    gain, offset = values.parameters[chain.gain], values.parameters[chain.offset]
    scaled = {chain.gain: factor * gain, chain.offset: measured.mean() + factor * (offset - unscaled.mean())}
    sizes = {**values.sizes, chain.gain: abs(factor) * values.sizes[chain.gain]}
    values = replace(values, parameters={**values.parameters, **scaled}, sizes=sizes)
    model = written_model(trial.model.task, values, trial.sheet.logarithmic)
    return replace(trial, runs=trial.runs.of(model))
