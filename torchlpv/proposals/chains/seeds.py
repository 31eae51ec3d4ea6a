"""The linear chains that the search starts from."""

from collections.abc import Sequence
from itertools import count

import numpy as np

from torchlpv.fitting.curves import LearnedCurve
from torchlpv.fitting.linear import LinearFit, LinearFits
from torchlpv.fitting.stretches import RunData
from torchlpv.proposals.chains.blocks import Block, Poles, Section, spectrum_in_bands
from torchlpv.proposals.chains.chain import Branch, Chain
from torchlpv.proposals.chains.element import Guess, StateGuess
from torchlpv.proposals.chains.moves import MOST_LINEAR_STATES, new_elements
from torchlpv.proposals.chains.trials import Trial, ranked, started
from torchlpv.variables import signal_names

# A linear fit spends poles on imitating a nonlinearity, so the low orders are starts too, up to this one.
LOW_ORDER = 2
STEPS = 10
# No section starts slower than this over the length of the data, or faster than this in radians a sample.
SLOWEST, FASTEST = 0.5, 3.0


def seeds(fits: LinearFits, data: RunData, held: bool, delays: Sequence[float] | None = None) -> list[Trial]:
    """The fitted chains of the best linear fit and of those of low order, and any with storage that wins."""
    highest = max(MOST_LINEAR_STATES // len(fits.chosen.delays), 1)
    orders = sorted({min(order, highest) for order in (fits.chosen.order, *range(1, LOW_ORDER + 1))})
    found = [_seed(fits.best[order], data, held, delays) for order in orders if order in fits.best]
    found = ranked([trial.descended(STEPS).refined(STEPS) for trial in found])
    # A linear fit takes storage for a slow pole, which then stands in its way. So storage starts afresh.
    if (quick := _seed(fits.best[1], data, held, delays, quick=True)).runs.finished:
        stored = [move.start().descended(STEPS).refined(STEPS) for move in new_elements(quick, "output")]
        found += [x for x in ranked(stored)[:1] if found and x.lead(found[0]) > 0]
    return found


def _seed(
    fit: LinearFit, data: RunData, held: bool, delays: Sequence[float] | None, quick: bool = False
) -> Trial:
    """A branch for each input, all with the fit's poles. The strongest input comes first, and sets the gain.

    A `quick` one has instead a plain lag, at about the frequency at which the inputs move.
    """
    fs, numbers = data.stretches[0].fs, count(1)
    inputs = np.concatenate([data.stretches[w.stretch].u for w in data.windows(data.longest)])
    names, numerators = signal_names("u", inputs.shape[1]), fit.coefficients()[1]
    denominator = np.append(fit.denominator, 1.0)[::-1]
    poles = _sections(np.roots(denominator), SLOWEST * fs / data.longest, FASTEST * fs)
    if quick:
        spectra = [spectrum_in_bands(u, fs) for u in inputs.T]
        logs = [np.average(np.log(np.abs(s)), weights=amplitudes**2) for s, amplitudes in spectra]
        poles = [Poles(float(np.exp(np.mean(logs))))]
    blank, branches, dropped, gain = Chain("y", ()), list[Branch](), set(), 1.0
    starts: dict[str, Guess | StateGuess | LearnedCurve] = {}
    for i in np.argsort(-fit.function.shares, kind="stable").tolist():
        sections = tuple(Section(next(numbers), each.order) for each in poles)
        spectrum = spectrum_in_bands(inputs[:, i], fs)
        target = np.polyval(numerators[i, ::-1], spectrum.s) / np.polyval(denominator, spectrum.s)
        if quick:
            target = poles[0].response(spectrum.s) * data.deviations[0] / (inputs[:, i].std() or 1.0)
        match = Block(next(numbers), sections, None if branches else "k").matched(
            poles, target / gain, spectrum
        )
        gain *= match.factor
        starts |= match.starts
        for section, each in zip(sections, poles, strict=True):
            starts |= section.starts(each, inputs[:, i])
        starts[blank.dead_time(names[i])] = Guess(fit.delays[i] / fit.reduction.fs)
        if delays is not None or not fit.delays[i] > 0:
            dropped.add(blank.dead_time(names[i]))
        branches.append(Branch(names[i], (match.block,), delay=delays[i] if delays else 0.0))
    starts[blank.gain] = Guess(gain)
    return started(Chain("y", tuple(branches), dropped=frozenset(dropped)), starts, data, held)


def _sections(roots: Sequence[complex] | np.ndarray, slowest: float, fastest: float) -> list[Poles]:
    """From the fastest down, as an actuator comes before its plant."""
    found = [
        Poles(
            float(np.clip(abs(root), slowest, fastest)), float(-root.real / abs(root)) if root.imag else None
        )
        for root in map(complex, roots)
        if root.imag >= 0
    ]
    return sorted(found, key=lambda poles: -poles.frequency)
