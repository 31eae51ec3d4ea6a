"""Pilot fits: transfer functions that are also driven by curves of the measured signals.

A strong nonlinearity misleads a linear fit about the order and the dead time. With the curves as further
inputs, the fit is as quick as a linear one, and far closer. It reads the measured output, so it is no model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from torchlpv.data.screening.scales import interpolated
from torchlpv.fitting.linear import OrderFits, Reduction, order_fits
from torchlpv.fitting.transfer_functions import ExtraInput

# Beside its square and cube, a signal gets a smooth step at each of these numbers of standard deviations.
STEPS = (-1.0, 0.0, 1.0)
# Beyond this many outputs, the other outputs' powers and products would outnumber what they explain.
MOST_FOR_PRODUCTS = 4


class Pilots:
    """One output's pilot fits, each made when it is first asked for."""

    def __init__(
        self,
        reduction: Reduction,
        delays: Sequence[float] | None,
        degrees: Sequence[int],
        rates: Sequence[bool],
    ) -> None:
        """`delays` and `degrees` are as for `order_fits`. `rates` says which outputs' derivatives may act."""
        samples = replace(reduction.samples, extras=tuple(_extras(reduction, rates)))
        self._coming, self._made = (
            order_fits(replace(reduction, samples=samples), delays, degrees),
            list[OrderFits](),
        )

    def __getitem__(self, order: int) -> OrderFits:
        while len(self._made) < order:
            self._made.append(next(self._coming))
        return self._made[order - 1]


def _extras(reduction: Reduction, rates: Sequence[bool]) -> Iterator[ExtraInput]:
    inputs = np.concatenate(reduction.samples.inputs, axis=1)
    outputs = np.concatenate([[interpolated(y) for y in part] for part in reduction.outputs], axis=1)
    for i, u in enumerate(inputs):
        yield from (ExtraInput(x, i) for x in _beyond([u], _curves(u)))
    others = [j for j in range(len(outputs)) if j != reduction.output]
    yield from (ExtraInput(outputs[j], None, int(rates[j])) for j in others)
    curved = _curves(outputs[reduction.output])
    if len(outputs) <= MOST_FOR_PRODUCTS:
        curved += [outputs[j] ** n for j in others for n in (2, 3)]
        curved += [a * b for a, b in combinations(outputs, 2)]
    yield from (ExtraInput(x, None) for x in _beyond(list(outputs), curved))


def _curves(x: np.ndarray) -> list[np.ndarray]:
    return [x**2, x**3, *(np.tanh(2 * (x - middle)) for middle in STEPS)]


def _beyond(lines: Sequence[np.ndarray], curves: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The curves less their linear parts, so that the poles keep the mean slopes. Idle ones are dropped."""
    basis, values = np.column_stack([np.ones(len(lines[0])), *lines]), np.column_stack(curves)
    rest = values - basis @ np.linalg.lstsq(basis, values, rcond=None)[0]
    return [x for x in rest.T if x.std() > 1e-6]
