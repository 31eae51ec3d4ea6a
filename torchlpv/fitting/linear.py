"""The best linear model of each order, and the order that held-out runs choose."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import pi
from typing import NamedTuple

import numpy as np
import torch
from scipy import fft

from torchlpv.bases import Power, Term
from torchlpv.data.screening.scales import interpolated
from torchlpv.equations.spectrum import spectrum_of
from torchlpv.fitting.held_out import HeldOut
from torchlpv.fitting.parts import SumOfParts, Terms, sum_of_parts
from torchlpv.fitting.stretches import FOLDS, RunData
from torchlpv.fitting.transfer_functions import Samples, TransferFunction, fits_by_order
from torchlpv.model.parameters import Parameters, coupled
from torchlpv.variables import Variables

HIGHEST_ORDER = 5
# The poles are found on about this many samples, from at most this many stretches.
FITTED_SAMPLES, FITTED_STRETCHES = 1500, 4
# Averaging keeps this many samples in a cycle of the frequency below which this share of the power lies.
SAMPLES_A_CYCLE, POWER_SHARE = 10, 0.999
# An order that leaves more than this share of a lower one's error adds nothing. Two such end the search.
PROGRESS = 0.97
FOLD_STEPS = 2
# Dead times that differ by less than this many samples are as good as the same.
HALF_A_SAMPLE = 0.5
# A linear model's standardised weights have a prior this wide, which only keeps a fit finite.
FLAT = 1e4


@dataclass(frozen=True, eq=False)
class Reduction:
    """One output's data as means of `stride` samples, standardised. `centres` and `sizes` undo that."""

    samples: Samples
    folds: np.ndarray
    lead: int  # how many of these samples give a run its state
    stride: int
    centres: np.ndarray  # (1 + inputs,)
    sizes: np.ndarray
    fs: float
    outputs: tuple[np.ndarray, ...]  # for each stretch: (outputs, N), among which `output` is this one
    output: int


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A transfer function, with the `reduction` of the data that it was fitted to."""

    function: TransferFunction
    reduction: Reduction

    @property
    def order(self) -> int:
        return self.function.order

    @property
    def delays(self) -> tuple[float, ...]:
        """In the data's own samples."""
        return tuple((self.function.delays * self.reduction.stride).tolist())

    @cached_property
    def held_out(self) -> HeldOut:
        """Each fold's run under the other folds' coefficients, from the state of the samples before it."""
        samples, folds, lead = self.function.samples, self.reduction.folds, self.reduction.lead
        simulated, starts = np.full_like(samples.y, np.nan), np.cumsum([0, *map(len, samples.outputs)])
        for fold in range(FOLDS):
            outputs = tuple(np.split(np.where(folds == fold, np.nan, samples.y), starts[1:-1]))
            refit = replace(self.function, samples=replace(samples, outputs=outputs)).fitted(FOLD_STEPS)
            for first, last in pairwise(starts):
                places = first + lead + np.flatnonzero(folds[first + lead : last] == fold)
                if len(places):
                    simulated[places] = refit.restarted(samples.y, places[0] - lead, places[-1] + 1, lead)[
                        lead:
                    ]
        measured = np.where(np.isnan(simulated), np.nan, samples.y)[:, None]
        return HeldOut(np.arange(len(folds)), measured, simulated[:, None], folds, np.ones(1))

    def coefficients(self) -> tuple[np.ndarray, np.ndarray, float]:
        """In the user's units: the slopes in y, dy, …, those in u, du, … for each input, and the constant."""
        function, (centres, sizes) = self.function, (self.reduction.centres, self.reduction.sizes)
        count, width = len(function.delays), function.degree + 1
        powers = (self.reduction.fs / self.reduction.stride) ** np.arange(self.order, -1.0, -1)
        own = -function.denominator[:-1] * powers[:-1]
        driven = function.coefficients[: count * width].reshape(count, width) * powers[:width]
        driven = driven * sizes[0] / sizes[1:, None]
        constant = function.coefficients[count * width] * powers[0] * sizes[0]
        return own, driven, float(constant - own[0] * centres[0] - driven[:, 0] @ centres[1:])

    @property
    def denominator(self) -> np.ndarray:
        """(order,): the characteristic polynomial in the user's units, from its constant up, less the 1."""
        return -self.coefficients()[0]

    def state_scales(self) -> np.ndarray:
        """(order,): about the standard deviations of y, dy, … in the model's run."""
        simulated = self.function.simulated[: len(self.function.samples.outputs[0])]
        power = np.abs(fft.dct(simulated)[1:]) ** 2 + 1e-300
        rate = self.reduction.fs / self.reduction.stride
        frequencies = pi * rate * np.arange(1, len(simulated)) / len(simulated)
        ratios = [np.average(frequencies ** (2 * n), weights=power) ** 0.5 for n in range(self.order)]
        return self.reduction.sizes[0] * np.array(ratios)


class OrderFits(NamedTuple):
    """The `best` fit of one order, and the fits with no zeros and with no dead time."""

    best: LinearFit
    delayed: LinearFit
    prompt: LinearFit


@dataclass(frozen=True, eq=False)
class LinearFits:
    """The fits of each order that was tried."""

    orders: Mapping[int, OrderFits]

    @property
    def best(self) -> dict[int, LinearFit]:
        return {order: fits.best for order, fits in self.orders.items()}

    @cached_property
    def improving(self) -> list[LinearFit]:
        """From order 1 up, each fit that held-out runs and the information criterion prefer to the last."""
        found = [self.best[1]]
        for fit in self.best.values():
            if fit.function.lead(found[-1].function) > 0 and fit.held_out.error < found[-1].held_out.error:
                found.append(fit)
        return found

    @property
    def chosen(self) -> LinearFit:
        return self.improving[-1]


def order_fits(
    reduction: Reduction, delays: Sequence[float] | None, degrees: Sequence[int]
) -> Iterator[OrderFits]:
    """The fits of each order from 1 up, whose numerators have at most these `degrees`.

    `delays` are in the data's samples, or None to fit them.
    """
    count = len(reduction.sizes) - 1
    given, free = (
        np.array(delays or np.zeros(count)) / reduction.stride,
        () if delays else tuple(range(count)),
    )
    for fits in fits_by_order(reduction.samples, [degree * bool(count) for degree in degrees], given, free):
        yield OrderFits(*(LinearFit(x, reduction) for x in (_plainest(fits), fits[bool(free)], fits[0])))


def linear_fits(
    reduction: Reduction, delays: Sequence[float] | None, degrees: Sequence[int], least: int
) -> LinearFits:
    """The `order_fits` up to at least the order `least`, and further while that helps."""
    found, idle = dict[int, OrderFits](), 0
    for order, fits in enumerate(order_fits(reduction, delays, degrees), start=1):
        no_better = any(fits.best.function.error > PROGRESS * x.best.function.error for x in found.values())
        found[order], idle = fits, idle + 1 if no_better else 0
        if order >= least and idle >= 1 + (order < 3):
            break
    return LinearFits(found)


def linear_model(
    fits: Sequence[LinearFit], nb: int, held: bool, like: torch.Tensor, delays: Sequence[float] | None = None
) -> SumOfParts:
    """The model of one fit for each output, ready for a fit to all the data. `nb` rises to their zeros.

    It has the given `delays` in seconds, or else those of the fits, which it then leaves free.
    """
    free = list[int]()
    if delays is None:
        shared = shared_delays(fits)
        fits, free = [_under_delays(fit, shared) for fit in fits], np.flatnonzero(shared).tolist()
        delays = (shared / fits[0].reduction.fs).tolist()
    first, count = fits[0].reduction, len(fits[0].delays)
    nb = max(nb, *(fit.function.degree for fit in fits))
    variables = Variables(fits[0].order - 1, nb, count, coupled=tuple(fit.order - 1 for fit in fits))
    rate = (
        max(fit.state_scales()[:2][-1] / fit.reduction.sizes[0] * (fit.order > 1) for fit in fits)
        or first.fs / 10
    )
    scale = np.append(
        np.concatenate([fit.state_scales() for fit in fits]),
        np.outer(first.sizes[1:], rate ** np.arange(nb + 1)),
    )
    centre = np.zeros(len(variables))
    centre[list(variables.levels)] = [*(fit.reduction.centres[0] for fit in fits), *first.centres[1:]]
    templates, parts = [], []
    for output, fit in enumerate(fits):
        own, driven, constant = fit.coefficients()
        equation = variables.of_output(output)
        places = [*range(len(variables))[equation.own]]
        places += [level + n for level in variables.levels[len(fits) :] for n in range(driven.shape[1])]
        slopes = np.append(own, driven)
        weights = np.append(constant + slopes @ centre[places], slopes * scale[places])
        size = float(np.abs(weights[1:]).max()) or 1.0
        template = Parameters(
            equation,
            (Term(), *(Term((Power(j, 1),)) for j in places)),
            like.new_zeros(len(weights)),
            like.new_zeros(len(weights), 0),
            like.new_tensor(centre),
            like.new_tensor(scale),
            size,
            like.new_tensor(centre - scale),
            like.new_tensor(centre + scale),
            first.fs,
            first.fs / (2 * first.stride),
            held,
        )
        templates.append(template)
        root = FLAT * np.eye(len(weights))
        parts.append(Terms(output, template.terms, 0 * weights, root, weights / (size * FLAT)))
    return sum_of_parts(coupled(templates), parts, delays, free)


def shared_delays(fits: Sequence[LinearFit]) -> np.ndarray:
    """(inputs,): the dead times in samples, which all outputs share.

    No output can answer an input before its dead time, so it is the shortest among the outputs that the
    input drives. What was fitted for any other output means nothing.
    """
    drives = np.array([fit.function.driving_inputs for fit in fits])
    drives[clearest_outputs(fits), np.arange(drives.shape[1])] = True
    return np.where(drives, [fit.delays for fit in fits], np.inf).min(0)


def clearest_outputs(fits: Sequence[LinearFit]) -> np.ndarray:
    """(inputs,): the output in which each input stands out most from the misfit."""
    return np.argmax([fit.function.shares / (fit.function.error + 1e-12) for fit in fits], axis=0)


def _under_delays(fit: LinearFit, delays: np.ndarray) -> LinearFit:
    """The fit under other dead times. Zeros make up for one that is too short for this output."""
    function, own = fit.function, delays / fit.reduction.stride
    if np.allclose(own, function.delays):
        return fit
    lacking = (function.delays - own)[function.driving_inputs].max(initial=0.0) > HALF_A_SAMPLE
    degree = function.order if lacking else function.degree
    return replace(fit, function=replace(function, delays=own, free=(), degree=degree).fitted())


def _plainest(fits: Sequence[TransferFunction]) -> TransferFunction:
    """The fit that the information criterion prefers, less the zeros and dead times that it does not need."""
    best = fits[0]
    for fit in fits[1:]:
        best = fit if fit.lead(best) > 0 else best
    while best.degree and best.lead(lower := replace(best, degree=best.degree - 1).fitted()) <= 0:
        best = lower
    for i in best.free:
        prompt = best.without_delay(i)
        best = best if best.lead(prompt) > 0 else prompt
    return best


def reduced(data: RunData, output: int, held: bool) -> Reduction:
    """The longest stretches, averaged as far as the output's band allows, and cut to their liveliest part."""
    picks = sorted(range(len(data.stretches)), key=lambda i: -len(data.stretches[i]))[:FITTED_STRETCHES]
    signals = [np.column_stack([x.y[:, output], x.u, x.y]) for x in (data.stretches[i] for i in picks)]
    own = 1 + data.stretches[0].u.shape[1]
    whole = np.concatenate(signals)
    centres, sizes = np.nanmean(whole, axis=0), np.nanstd(whole, axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    top = spectrum_of(interpolated(signals[0][:, 0])).holding(POWER_SHARE)
    stride = max(min(int(1 / (SAMPLES_A_CYCLE * (top or 0.5))), -(-len(whole) // FITTED_SAMPLES)), 1)
    parts, folds = [], []
    for i, values in zip(picks, signals, strict=True):
        blocks = ((values - centres) / sizes)[: len(values) // stride * stride].reshape(
            -1, stride, len(sizes)
        )
        counts = np.isfinite(blocks).sum(1)
        means = np.where(counts > 0, np.nansum(blocks, 1) / np.maximum(counts, 1), np.nan)
        length = min(len(means), 2 * FITTED_SAMPLES * len(values) // len(whole))
        motion = np.cumsum(np.append(0.0, np.abs(np.nan_to_num(np.diff(means[:, 0], prepend=np.nan)))))
        start = int(np.argmax(motion[length:] - motion[: len(motion) - length]))
        if length > 2 * HIGHEST_ORDER and np.isfinite(means[start : start + length]).any(0).all():
            parts.append(np.ascontiguousarray(means[start : start + length].T))
            folds.append(data.folds[i][::stride][start : start + length])
    # The mean of a block of y stands in its middle, and a smooth input leads a held one by half a sample.
    earliest = -((stride - 1) / 2 + (0.0 if held else 0.5)) / stride
    samples = Samples(tuple(part[1:own] for part in parts), tuple(part[0] for part in parts), earliest)
    labels = np.concatenate(folds)
    if len(np.unique(labels)) < FOLDS:
        labels = np.arange(len(labels)) * FOLDS // len(labels)
    return Reduction(
        samples,
        labels,
        max(data.state_samples // stride, 2 * HIGHEST_ORDER),
        stride,
        centres[:own],
        sizes[:own],
        data.stretches[0].fs,
        tuple(part[own:] for part in parts),
        output,
    )
