"""From Records and Pairs to an `Equation`."""

from collections.abc import Sequence
from math import ceil, inf
from numbers import Integral, Real

import numpy as np
import torch

from torchlpv.data import Pair, Record
from torchlpv.equations import bands
from torchlpv.equations.equation import Equation
from torchlpv.equations.resampling import Grid, derivatives, held
from torchlpv.equations.segment import Segment
from torchlpv.equations.spectrum import spectrum_of
from torchlpv.errors import DataError, SettingError
from torchlpv.variables import Variables

Data = Record | Pair | Sequence[Record] | Sequence[Pair]

# Below this, derivatives and a noise floor cannot be told from the samples.
FEWEST_SAMPLES = 64
# A segment's covariance is a dense matrix, so its cost grows with the cube of this.
SEGMENT_BINS = 128
# Points of the grid in a cycle of the band's top, so that products of the signals do not alias into it.
POINTS_PER_CYCLE = 5
HIGHEST_TRANSIENT = 12
# Sample rates that differ by less than this share are one rate, rounded differently.
SAME_RATE = 1e-4


def experiments_of(data: Data) -> list[Record] | list[Pair]:
    """The data as a list of one kind, with one sample rate and one number of inputs."""
    items: list = list(data) if isinstance(data, list | tuple) else [data]
    if not items or not any(all(isinstance(item, kind) for item in items) for kind in (Record, Pair)):
        kinds = ", ".join(sorted({type(item).__name__ for item in items})) or "nothing"
        raise DataError(
            f"The data holds {kinds}. Give a Record, a Pair, a list of Records or a list of Pairs."
        )
    first = first_record(items[0])
    for record in map(first_record, items):
        if len(record) < FEWEST_SAMPLES:
            raise DataError(
                f"{record.name} has too few samples: {len(record)}. Give at least {FEWEST_SAMPLES}, and "
                "better a thousand or more."
            )
        if abs(record.fs / first.fs - 1) > SAME_RATE:
            raise DataError(
                f"The sample rates differ: {record.name} is sampled at {record.fs:g} Hz and {first.name} at "
                f"{first.fs:g} Hz. Record all at one rate."
            )
        if record.inputs.shape[1] != first.inputs.shape[1]:
            raise DataError(
                f"The inputs differ in number: {record.inputs.shape[1]} in {record.name} and "
                f"{first.inputs.shape[1]} in {first.name}. Give a free response an input of zeros."
            )
        for key in record.labels.keys() & first.labels.keys():
            one, other = first.labels[key], record.labels[key]
            if one.unit and other.unit and one.unit != other.unit:
                raise DataError(
                    f"The units differ: {first.name} has {one} and {record.name} has {other}. "
                    "Save all in the same units."
                )
    return items


def first_record(item: Record | Pair) -> Record:
    return item.baseline if isinstance(item, Pair) else item


def large_and_small(item: Record | Pair) -> tuple[np.ndarray, np.ndarray]:
    """(N, 1 + inputs) each: the signals along the trajectory, and those of the equation."""
    if isinstance(item, Record):
        signals = np.column_stack([item.y, item.inputs])
        return signals, signals
    upper, lower = (large_and_small(r)[0] for r in (item.perturbed, item.mirrored or item.baseline))
    return (upper + lower) / 2, (upper - lower) / (1 if item.mirrored is None else 2)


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
    items = experiments_of(data)
    first, paired = first_record(items[0]), isinstance(items[0], Pair)
    variables = Variables(na, nb, first.inputs.shape[1])
    hold = hold and variables.inputs > 0
    degree = _degree(transient_degree, na)
    large, small = zip(*map(large_and_small, items), strict=True)
    spectra = [[spectrum_of(column) for column in signals.T] for signals in small]
    choose = bands.pair_band if paired else bands.record_band
    top = bands.usable_band(max(choose(s[0], s[1:]) for s in spectra), min(map(len, small)))
    top = top if band is None else _given_band(band, first.fs)

    by_signal = list(zip(*spectra, strict=True))
    passbands = [top, *(max(bands.passband(s, top) for s in each) for each in by_signal[1:])]
    floors = [float(np.mean([bands.white_noise(s) for s in each])) for each in by_signal]
    floors[0] = float(np.mean([s.floor for s in by_signal[0]]))
    wide = passbands
    if paired:
        wide = np.max([[bands.passband(spectrum_of(x), top) for x in each.T] for each in large], 0).tolist()
    stride = int(1 / (POINTS_PER_CYCLE * max(*passbands, *wide)) + 1e-9) if decimate else 1
    grid = Grid(stride)

    def columns(signals: Sequence[np.ndarray], filters: Sequence[float]) -> torch.Tensor:
        parts = [_columns(x, variables, filters, grid, hold, first.fs) for x in signals]
        return torch.as_tensor(np.concatenate(parts), device=device)

    along = columns(large, wide)
    own = columns(small, passbands) if paired else along
    segments = tuple(s for x in small for s in _segments(len(grid.instants(len(x))), grid, top, degree))
    if min(segment.size for segment in segments) <= 2 * len(variables):
        raise DataError(
            f"There are too few samples for the band up to {top * first.fs:.3g} Hz: a record gives "
            f"{max(min(segment.size for segment in segments), 0)} equations for {len(variables)} variables. "
            "Record for longer, widen the band, or lower na and nb."
        )
    starts = np.cumsum([0, *map(len, small)])
    instants = np.concatenate(
        [start + grid.instants(len(x)) for start, x in zip(starts, small, strict=False)]
    )
    return Equation(
        variables=variables,
        time=torch.as_tensor(first.start_time + instants / first.fs, device=device),
        trajectory=along[:, 1:],
        directions=own[:, 1:] if paired else None,
        target=own[:, 0],
        level=along[:, 0],
        reach=_reach(items),
        segments=segments,
        fs=first.fs,
        band=top * first.fs,
        passbands=tuple(passband * first.fs for passband in passbands),
        floors=tuple(floors),
        held=hold,
        centre=along.new_zeros(len(variables)),
        scale=along.new_ones(len(variables)),
    )


def _columns(
    signals: np.ndarray, variables: Variables, passbands: Sequence[float], grid: Grid, hold: bool, fs: float
) -> np.ndarray:
    """(points, 1 + variables): the target, then the variables."""
    output = derivatives(signals[:, 0], variables.na + 1, passbands[0], grid)
    inputs = [
        (held if hold else derivatives)(values, variables.nb, passband, grid)
        for values, passband in zip(signals.T[1:], passbands[1:], strict=True)
    ]
    orders = np.array([variables.na + 1, *(order for _, order in variables.layout)])
    return np.column_stack([np.roll(output, 1, axis=1), *inputs]) * fs**orders


def _segments(points: int, grid: Grid, band: float, degree: int) -> list[Segment]:
    count = max(ceil(points * grid.step * band / SEGMENT_BINS - 1e-9), 1)
    lengths = np.diff(np.linspace(0, points, count + 1).round().astype(int)).tolist()
    return [Segment(n, grid.step, int(n * grid.step * band + 1e-6), degree) for n in lengths]


def _reach(items: Sequence[Record | Pair]) -> float:
    mirrored = {item.mirrored is not None for item in items if isinstance(item, Pair)}
    if len(mirrored) > 1:
        raise DataError("Only some of the pairs have a mirrored record. Give one with all, or with none.")
    return 0.0 if not mirrored else 1.0 if mirrored.pop() else 0.5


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
