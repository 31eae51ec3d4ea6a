"""From Records and Pairs to an `Equation`."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, inf
from numbers import Integral, Real

import numpy as np
import torch

from torchlpv.data import Pair, Record
from torchlpv.data.arrays import require_finite
from torchlpv.equations import bands
from torchlpv.equations.equation import Equation
from torchlpv.equations.experiments import (
    Data,
    experiments_of,
    first_record,
    large_and_small,
    output_count,
    reach_of,
)
from torchlpv.equations.resampling import Filtered, Grid
from torchlpv.equations.segment import Segment
from torchlpv.equations.spectrum import spectrum_of
from torchlpv.errors import DataError, SettingError
from torchlpv.variables import Variables

# A segment's covariance is a dense matrix, so its cost grows with the cube of this.
SEGMENT_BINS = 128
# Points of the grid in a cycle of the band's top, so that products of the signals do not alias into it.
POINTS_PER_CYCLE = 5
HIGHEST_TRANSIENT = 12


def build_equation(
    data: Data,
    na: int = 1,
    nb: int = 2,
    *,
    band: float | None = None,
    transient_degree: int | None = None,
    hold: bool = False,
    decimate: bool = True,
    device: torch.device | str | None = None,
) -> Equation:
    """The equation of `data`, in the user's units.

    `band` (Hz) and `transient_degree` (−1 for no transient) are chosen unless given. With `hold`, the inputs
    are constant between samples, and their derivatives are zero. Without `decimate`, the working grid is
    the samples themselves.
    """
    builder = EquationBuilder(experiments_of(data), band=band, decimate=decimate, device=device)
    if builder.outputs > 1:
        raise DataError("An equation is of one output, and the data has several. Use detect, or give one.")
    return builder.equation(Variables(na, nb, builder.inputs), hold, transient_degree)


@dataclass(frozen=True)
class _Filters:
    """One output's band, and the filters and the grid that go with it. Frequencies are in cycles a sample."""

    top: float
    small: tuple[float, ...]  # each signal's passband in the equation
    large: tuple[float, ...]  # and along a pair's trajectory
    floors: tuple[float, ...]
    grid: Grid


class EquationBuilder:
    """The equations of some data under any order, dead time and hold. It filters each signal only once."""

    def __init__(
        self,
        items: Sequence[Record | Pair],
        *,
        starts: Sequence[float] | None = None,
        band: float | None = None,
        fewest_bins: int = bands.FEWEST_BINS,
        decimate: bool = True,
        device: torch.device | str | None = None,
    ) -> None:
        """`starts` are the items' first instants in seconds. By default they follow one another."""
        first = first_record(items[0])
        self.fs, self.inputs, self.outputs = first.fs, first.inputs.shape[1], output_count(first)
        self._paired, self._reach, self._decimate, self._device = (
            isinstance(items[0], Pair),
            reach_of(items),
            decimate,
            device,
        )
        self._large, self._small = zip(*map(large_and_small, items), strict=True)
        for item, signals in zip(items, self._large, strict=True):
            for key, values in zip(first.signals, signals.T, strict=True):
                require_finite(values, first_record(item).describe(key))
        following = first.start_time + np.cumsum([0, *map(len, items[:-1])]) / self.fs
        self._starts = following if starts is None else starts
        self._band = None if band is None else _given_band(band, self.fs)
        self._fewest_bins = fewest_bins
        self._spectra = [[spectrum_of(column) for column in signals.T] for signals in self._small]
        self._chosen: dict[int, _Filters] = {}
        self._filtered: dict[tuple, Filtered] = {}

    def equation(
        self, variables: Variables, hold: bool, transient_degree: int | None = None, skip: int = 0
    ) -> Equation:
        """The equation of `variables.output`, without each item's first `skip` samples."""
        hold, degree = bool(hold) and self.inputs > 0, _degree(transient_degree, variables.na)
        filters = self._filters(variables.output)
        instants = [filters.grid.instants(len(x)) for x in self._small]
        firsts = [int(np.searchsorted(x, min(skip, x[-1] / 2))) for x in instants]

        def columns(large: bool) -> torch.Tensor:
            parts = [self._columns(i, large, variables, hold)[first:] for i, first in enumerate(firsts)]
            return torch.as_tensor(np.concatenate(parts), device=self._device)

        along = columns(True)
        own = columns(False) if self._paired else along
        instants = [x[first:] for x, first in zip(instants, firsts, strict=True)]
        segments = tuple(s for x in instants for s in _segments(len(x), filters.grid, filters.top, degree))
        sizes = [segment.size for segment in segments]
        if min(sizes) <= 0 or sum(sizes) <= 2 * len(variables):
            raise DataError(
                f"There are too few samples for the band up to {filters.top * self.fs:.3g} Hz: a record "
                f"gives {max(min(sizes), 0)} equations for {len(variables)} variables. "
                "Record for longer, widen the band, or lower na and nb."
            )
        time = np.concatenate([start + x / self.fs for start, x in zip(self._starts, instants, strict=True)])
        return Equation(
            variables=variables,
            time=torch.as_tensor(time, device=self._device),
            trajectory=along[:, 1:],
            directions=own[:, 1:] if self._paired else None,
            target=own[:, 0],
            level=along[:, 0],
            reach=self._reach,
            segments=segments,
            fs=self.fs,
            band=filters.top * self.fs,
            passbands=tuple(passband * self.fs for passband in filters.small),
            floors=filters.floors,
            held=hold,
            centre=along.new_zeros(len(variables)),
            scale=along.new_ones(len(variables)),
        )

    def _filters(self, output: int) -> _Filters:
        if output not in self._chosen:
            choose = bands.pair_band if self._paired else bands.record_band
            top = max(choose(spectra[output], spectra[self.outputs :]) for spectra in self._spectra)
            top = self._band or bands.usable_band(top, min(map(len, self._small)), self._fewest_bins)
            by_signal = list(zip(*self._spectra, strict=True))
            small = [max(bands.passband(s, top) for s in each) for each in by_signal]
            floors = [float(np.mean([bands.white_noise(s) for s in each])) for each in by_signal]
            small[output], floors[output] = top, float(np.mean([s.floor for s in by_signal[output]]))
            large = small
            if self._paired:
                large = np.max(
                    [[bands.passband(spectrum_of(x), top) for x in each.T] for each in self._large], 0
                ).tolist()
            stride = int(1 / (POINTS_PER_CYCLE * max(*small, *large)) + 1e-9) if self._decimate else 1
            self._chosen[output] = _Filters(top, tuple(small), tuple(large), tuple(floors), Grid(stride))
        return self._chosen[output]

    def _columns(self, item: int, large: bool, variables: Variables, hold: bool) -> np.ndarray:
        """(points, 1 + variables): the target, then the variables."""
        filters, values = self._filters(variables.output), (self._large if large else self._small)[item]
        parts = []
        for signal, passband in enumerate(filters.large if large else filters.small):
            if (key := (item, large, signal, passband, filters.grid)) not in self._filtered:
                self._filtered[key] = Filtered(values[:, signal], passband, filters.grid)
            filtered, delay = self._filtered[key], variables.each[variables.levels[signal]].delay * self.fs
            if signal < self.outputs:
                parts.append(filtered.derivatives(variables.highest[signal] + (signal == variables.output)))
            else:
                parts.append((filtered.held if hold else filtered.derivatives)(variables.nb, delay))
        target, parts[variables.output] = parts[variables.output][:, -1], parts[variables.output][:, :-1]
        orders = np.array([variables.na + 1, *(order for _, order in variables.layout)])
        return np.column_stack([target, *parts]) * self.fs**orders


def _segments(points: int, grid: Grid, band: float, degree: int) -> list[Segment]:
    count = max(ceil(points * grid.step * band / SEGMENT_BINS - 1e-9), 1)
    lengths = np.diff(np.linspace(0, points, count + 1).round().astype(int)).tolist()
    return [Segment(n, grid.step, int(n * grid.step * band + 1e-6), degree) for n in lengths]


def _degree(given: int | None, na: int) -> int:
    # The edges of an order-n equation leave a polynomial of degree n − 1; two more cover the filter's part.
    if given is None:
        return max(3, na + 2)
    if isinstance(given, bool) or not isinstance(given, Integral) or not -1 <= given <= HIGHEST_TRANSIENT:
        raise SettingError(
            f"transient_degree is {given!r}. Give a whole number up to {HIGHEST_TRANSIENT}, or -1 for none."
        )
    return int(given)


def _given_band(band: float, fs: float) -> float:
    if isinstance(band, bool) or not isinstance(band, Real) or not 0 < band < inf or band >= fs / 2:
        raise SettingError(
            f"band is {band!r}. Give the highest frequency to fit, in Hz, between 0 and {fs / 2:g}."
        )
    return float(band) / fs
