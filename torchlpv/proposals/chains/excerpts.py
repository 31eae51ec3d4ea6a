"""The part of the data on which chains are compared: one output, and a bounded number of samples."""

from dataclasses import replace

import numpy as np

from torchlpv.data.screening.scales import interpolated
from torchlpv.equations.spectrum import spectrum_of
from torchlpv.fitting.stretches import RunData, Stretch, run_data

# Averaging keeps this many samples in a cycle of the frequency below which this share of the power lies.
SAMPLES_A_CYCLE, POWER_SHARE = 20, 0.999
# Long stretches are cut so that at least this many of them have a share.
FEWEST_STRETCHES = 4


def excerpt(data: RunData, output: int, most: int) -> RunData:
    """At most about `most` samples: averaged as far as the output's band allows, and then the liveliest."""
    own = [replace(x, y=x.y[:, [output]], experiment=i, sign=1.0) for i, x in enumerate(data.stretches)]
    own = sorted((x for x in own if np.isfinite(x.y).any()), key=lambda x: -len(x))
    if (total := sum(map(len, own))) > most:
        top = spectrum_of(interpolated(own[0].y[:, 0])).holding(POWER_SHARE)
        stride = max(min(int(1 / (SAMPLES_A_CYCLE * (top or 0.5))), -(-total // most)), 1)
        own = [_averaged(stretch, stride) for stretch in own if len(stretch) >= 2 * stride]
    share, kept = most / sum(map(len, own[:FEWEST_STRETCHES])), list[Stretch]()
    for stretch in own:
        if sum(map(len, kept)) + FEWEST_STRETCHES < most:
            kept.append(_liveliest(stretch, int(share * len(stretch))))
    return run_data(sorted(kept, key=lambda stretch: stretch.experiment))


def _averaged(stretch: Stretch, stride: int) -> Stretch:
    """Input and output pass the same filter, so a linear system between them stays as it is."""
    if stride == 1:
        return stretch
    count = len(stretch) // stride
    u, y = (x[: count * stride].reshape(count, stride, -1) for x in (stretch.u, stretch.y))
    known = np.isfinite(y).sum(1)
    means = np.where(known > 0, np.nansum(y, axis=1) / known.clip(1), np.nan)
    return replace(stretch, u=u.mean(1), y=means, fs=stretch.fs / stride, _inputs=[])


def _liveliest(stretch: Stretch, length: int) -> Stretch:
    if length >= len(stretch):
        return stretch
    centred = np.nan_to_num(stretch.y[:, 0] - np.nanmean(stretch.y))
    sums, powers = (np.cumsum(np.append(0.0, centred**n)) for n in (1, 2))
    spreads = powers[length:] - powers[:-length] - (sums[length:] - sums[:-length]) ** 2 / length
    first = int(spreads.argmax())
    return stretch.cut(slice(first, first + length), stretch.experiment)
