"""Search the values that the paper leaves open, all together, for the closest match to its Figure 2.

    python -m scripts.paper.search [--draws 80] [--runs 10] [--ridge 1e-3]

Each random draw of the band, transient degree, noise damping and normalisation walks a path of penalties on
one simulation. The closest few are ranked on more seeds, and the winner runs Algorithm 1 on fresh ones.
"""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import torch

from torchlpv.detection import published
from torchlpv.equations import Equation, NoiseSpectrum, build_equation
from torchlpv.errors import SolverError
from torchlpv.estimators import GridNodes, LPVEstimator, OrderSelector, Selection, reweighted
from torchlpv.estimators.selectors import NORMALISATIONS
from torchlpv.kernels import SquaredExponential
from torchlpv.simulation import Noise, Simulation, simulate_example
from torchlpv.studies import known_noise

NAMES = ("y", "dy", "u", "du", "d2u", "d3u")
SYMBOLS = ("a₀", "a₁", "b₀", "b₁", "b₂", "b₃")
# The published peaks of b₁, b₂ and b₃.
PUBLISHED = np.array([0.00119, 0.1922, 0.00111])
# Pressing everything to zero would match two of those, so the other peaks must stay this close to the truth.
KEPT_WITHIN = 0.25

BANDS = (0.4, 0.6, 0.8, 1.0, 1.4, 2.0, 3.0)
DEGREES = (2, 3, 5, 8, 12)
DAMPINGS = (0.003, 0.01, 0.03, 0.1, 0.3, 0.7)
PENALTIES = tuple(10 ** (half / 2) for half in range(-3, 7))
FINALISTS, RANKING_SEEDS, FIRST_FRESH_SEED = 4, (1, 2, 3), 1000


@dataclass(frozen=True)
class Values:
    band: float
    transient_degree: int
    damping: float
    normalise: str
    ridge: float
    penalty: float = 1.0


@cache
def simulated(damping: float, seed: int) -> Simulation:
    return simulate_example(seed=seed, noise=Noise(25.0, coloured=True, damping=damping))


def posed(values: Values, seed: int) -> tuple[OrderSelector, Equation, NoiseSpectrum]:
    simulation = simulated(values.damping, seed)
    kernel = SquaredExponential([published.LENGTHSCALES.get(name, published.LENGTHSCALE) for name in NAMES])
    nodes = GridNodes(published.NODES)
    return (
        OrderSelector(kernel, values.ridge, values.penalty, nodes=nodes, normalise=values.normalise),
        build_equation(simulation.data, 1, 3, band=values.band, transient_degree=values.transient_degree),
        known_noise(simulation),
    )


def peaks_of(selection: Selection) -> np.ndarray:
    return selection.fit.coefficients(selection.nodes).abs().amax(0).numpy()


def screened(values: Values) -> dict[Values, np.ndarray]:
    """The peaks at each penalty. To save time, W stays that of the estimate without a penalty."""
    selector, equation, noise = posed(values, 0)
    covariance = reweighted(LPVEstimator(selector.kernel, values.ridge), equation, noise).covariance
    path = selector.path(selector.reduce(equation, covariance), PENALTIES)
    return {replace(values, penalty=x): peaks_of(each) for x, each in zip(PENALTIES, path, strict=True)}


def as_published(values: Values, seeds: Sequence[int]) -> np.ndarray:
    """(seeds, 6): the peaks after Algorithm 1's loop over W."""
    return np.array([peaks_of(reweighted(*posed(values, seed)).selection) for seed in seeds])


def distance(peaks: np.ndarray, truth: np.ndarray) -> tuple[bool, float]:
    lost = (np.abs(peaks[:3] / truth[:3] - 1) > KEPT_WITHIN).any()
    return bool(lost), float(np.abs(peaks[3:] - PUBLISHED).sum())


@torch.no_grad()
def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=80)
    parser.add_argument("--runs", type=int, default=10, help="fresh runs of the winner")
    parser.add_argument("--ridge", type=float, default=published.RIDGE, help="by default as published")
    given = parser.parse_args(words)
    if min(given.draws, given.runs) < 1 or not given.ridge > 0:
        parser.error("Give at least one draw and one run, and a positive ridge.")
    torch.set_num_threads(1)
    simulation, generator = simulate_example(), np.random.default_rng(0)
    truth = np.abs(simulation.system.gradient(simulation.trajectory)).max(0)

    closest: dict[Values, tuple[bool, float]] = {}
    for _ in range(given.draws):
        drawn = (generator.choice(each).item() for each in (BANDS, DEGREES, DAMPINGS, NORMALISATIONS))
        with suppress(SolverError):
            path = {x: distance(peaks, truth) for x, peaks in screened(Values(*drawn, given.ridge)).items()}
            closest[min(path, key=path.get)] = min(path.values())
    print(f"{len(closest)} distinct draws were solved.")
    ranked = {}
    for values in sorted(closest, key=closest.get)[:FINALISTS]:
        peaks = as_published(values, RANKING_SEEDS).mean(0)
        ranked[values] = distance(peaks, truth)
        print(f"{values}: {peaks.round(3)}", flush=True)

    best = min(ranked, key=ranked.get)
    peaks = as_published(best, range(FIRST_FRESH_SEED, FIRST_FRESH_SEED + given.runs))
    print(f"The closest, in {given.runs} fresh runs: {best}")
    for symbol, true, found in zip(SYMBOLS, truth, peaks.T, strict=True):
        print(f"{symbol}  true {true:.4f}, peak {found.mean():.4f} ± {found.std():.4f}")


if __name__ == "__main__":
    main()
