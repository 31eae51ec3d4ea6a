"""A pair from one record: a slow large signal, found by smoothing, with a fast perturbation on top."""

import math
from dataclasses import replace
from numbers import Real

import numpy as np

from torchlpv.data import Pair, Record
from torchlpv.errors import DataError, SettingError

# The smoother passes 1 / (1 + (f / cutoff)^(2 · ORDER)): all but 2e-4 at half the cutoff.
ORDER = 6
DEGREE = 7
# Knots this dense can follow anything that the smoother passes.
KNOTS_PER_PERIOD = 4
# Within this many periods of the cutoff from either end, the smoother follows the perturbation too.
EDGE_PERIODS = 2.0
# A perturbation has at most this share of the input's variance, which is 30 % of its RMS.
MAX_SHARE = 0.09
# Less than this is the window's leakage.
MIN_SHARE = 1e-9
# A gap holds at most this share of the variance above it, and its ends are at least this ratio apart.
GAP_SHARE = 0.02
GAP_RATIO = 2.0


def split_record(record: Record, cutoff: float | None = None) -> Pair:
    """The pair of `record` smoothed below `cutoff` (Hz) as the baseline, and `record` itself as perturbed.

    The large input and its harmonics in the output must lie below the cutoff, and the perturbation above it.
    By default it is the middle of the gap in the input's spectrum. Two periods of it are cut from each end.
    """
    if not isinstance(record, Record) or record.u is None:
        raise DataError("Smoothing makes a pair from one Record with an input. Give such a record.")
    if cutoff is None:
        cutoff = _middle_of_gap(record)
    highest = record.fs / (2 * KNOTS_PER_PERIOD)
    lowest = 4 * EDGE_PERIODS * record.fs / len(record)
    if lowest > highest:
        raise DataError(
            f"{record.name} has too few samples to smooth: {len(record)}. Give a longer recording."
        )
    if isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not lowest <= cutoff <= highest:
        raise SettingError(
            f"The cutoff is {cutoff!r}. For the length and rate of {record.name}, give a frequency from "
            f"{lowest:.3g} to {highest:.3g} Hz, between the large signal and the perturbation."
        )
    period = record.fs / cutoff
    signals = np.column_stack([record.y, record.inputs])
    edge = math.ceil(EDGE_PERIODS * period)
    smooth, record = _smoothed(signals, period)[edge:-edge], record[edge:-edge]
    if ((record.inputs - smooth[:, 1:]).var(axis=0) > MAX_SHARE * record.inputs.var(axis=0)).all():
        raise DataError(
            f"Too much of the input of {record.name} lies above {cutoff:.3g} Hz to be a small perturbation. "
            "Raise the cutoff, or detect from the record itself, without splitting it."
        )
    notice = f"The baseline is {record.name} smoothed below {cutoff:.3g} Hz, less {edge} samples at each end."
    baseline = replace(
        record, u=smooth[:, 1:], y=smooth[:, 0], name=f"smoothed {record.name}", notices=(notice,)
    )
    return Pair(baseline, record)


def _smoothed(signals: np.ndarray, period: float) -> np.ndarray:
    """A penalised spline through each column. Unlike a filter, it assumes nothing beyond the ends."""
    from scipy import sparse
    from scipy.interpolate import BSpline
    from scipy.sparse.linalg import splu

    count = len(signals)
    intervals = math.ceil(count * KNOTS_PER_PERIOD / period)
    spacing = count / intervals
    knots = spacing * np.arange(-DEGREE, intervals + DEGREE + 1)
    basis = BSpline.design_matrix(np.arange(count) + 0.5, knots, DEGREE)
    differences = sparse.eye(basis.shape[1], format="csr")
    for _ in range(ORDER):
        differences = differences[1:] - differences[:-1]
    # At the cutoff, the penalty equals the data's weight on a sinusoid of the spline's coefficients.
    cycles = spacing / period
    weight = spacing * np.sinc(cycles) ** (2 * DEGREE + 2) / (2 * np.sin(np.pi * cycles)) ** (2 * ORDER)
    normal = basis.T @ basis + weight * (differences.T @ differences)
    mean = signals.mean(axis=0)
    return mean + basis @ splu(sparse.csc_matrix(normal)).solve(basis.T @ (signals - mean))


def _middle_of_gap(record: Record) -> float:
    from scipy.signal import periodogram

    frequencies, power = periodogram(record.inputs, record.fs, "blackmanharris", axis=0)
    totals = power.sum(axis=0)
    shares = (power / np.where(totals > 0, totals, 1.0)).mean(axis=1)
    above = np.cumsum(shares[::-1])[::-1]
    ends = np.minimum(np.searchsorted(-above, -(1 - GAP_SHARE) * above), len(above) - 1)
    gaps = (above < MAX_SHARE) & (above > MIN_SHARE) & (frequencies[ends] >= GAP_RATIO * frequencies)
    if not gaps.any():
        raise DataError(
            f"The input of {record.name} shows no gap between a slow large signal and a fast small one. "
            "Give the cutoff in Hz, or detect from the record itself, without splitting it."
        )
    first = gaps.argmax()
    return float(frequencies[first] + frequencies[ends[first]]) / 2
