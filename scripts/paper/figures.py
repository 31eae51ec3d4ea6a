"""Draw the paper's Figures 1 to 4 from fresh runs of its example, and print the numbers of Figure 2.

    python -m scripts.paper.figures [--estimator paper|selectors|default] [--runs 50] [--seed 1000]

With the published settings, each figure starts from the structure that the paper had reached by then, so that
one step's failure does not hide the next. With another estimator, all three show its final model.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import periodogram

from torchlpv import detect
from torchlpv.detection import published
from torchlpv.equations import build_equation
from torchlpv.estimators import GridNodes, LPVEstimator, OrderSelector, SchedulingSelector, reweighted
from torchlpv.kernels import BlockDiagonal, SquaredExponential
from torchlpv.report.figures.style import BLUE, GREY, INK, ORANGE, RED, new_figure, save, styled
from torchlpv.simulation import Simulation, simulate_example
from torchlpv.studies import known_noise

NAMES = ("y", "dy", "u", "du", "d2u", "d3u")
SYMBOLS = ("a₀", "a₁", "b₀", "b₁", "b₂", "b₃")
# What the paper keeps after its order selection, and the blocks of its refit.
KEPT = (0, 1, 2, 4)
BLOCKS = ((0, 1), (2,))
# Hz: about the band that is fitted.
SHOWN_BAND = 2.0


@dataclass(frozen=True, eq=False)
class Run:
    peaks: np.ndarray  # (6,), over the nodes
    hessian: np.ndarray | None  # (nodes, 6, 6)
    coefficients: np.ndarray | None  # (samples, 6)
    notes: dict[str, float]


def nodes_of(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // published.NODES]


@torch.no_grad()
def published_run(simulation: Simulation, order_penalty: float, order_only: bool) -> Run:
    equation, noise = build_equation(simulation.data, 1, 3), known_noise(simulation)
    kernel = SquaredExponential([published.LENGTHSCALES.get(name, published.LENGTHSCALE) for name in NAMES])
    kept, points = tuple(NAMES[j] for j in KEPT), torch.as_tensor(simulation.trajectory)
    shared = {"nodes": GridNodes(published.NODES), "normalise": "range", "threshold": published.THRESHOLD}
    order = reweighted(OrderSelector(kernel, published.RIDGE, order_penalty, **shared), equation, noise)
    peaks = order.fit.coefficients(order.selection.nodes).abs().amax(0).numpy()
    notes = {
        "order selection is exact": order.selection.kept == kept,
        "its χ² a row": float((order.fit.residual**2 / order.covariance).mean()),
    }
    if order_only:
        return Run(peaks, None, None, notes)
    selector = SchedulingSelector(
        kernel, published.RIDGE, published.SCHEDULING_PENALTY, variables=kept, **shared
    )
    scheduling = reweighted(selector, equation, noise)
    estimator = LPVEstimator(
        BlockDiagonal(kernel, BLOCKS), published.RIDGE, variables=kept, constants=["d2u"]
    )
    refit = reweighted(estimator, equation, noise).fit
    notes["scheduling selection is exact"] = scheduling.selection.blocks == (("y", "dy"), ("u",))
    notes["the refit's b₂"] = float(refit.constants[4])
    return Run(
        peaks, scheduling.fit.jacobian(nodes_of(points)).numpy(), refit.coefficients(points).numpy(), notes
    )


def detected_run(simulation: Simulation, estimator: str) -> Run:
    result, points = detect(simulation.data, 1, 3, estimator=estimator), simulation.trajectory
    coefficients = result.model.coefficients(points).value
    notes = {"the structure is exact": result.structure.matches(simulation.system.structure)}
    hessian = result.model.hessian(nodes_of(points)).value
    return Run(np.abs(nodes_of(coefficients)).max(0), hessian, coefficients, notes)


def true_hessian(simulation: Simulation) -> np.ndarray:
    points, gradient, step = nodes_of(simulation.trajectory), simulation.system.gradient, 1e-3
    slopes = [(gradient(points + h) - gradient(points - h)) / (2 * step) for h in step * np.eye(len(NAMES))]
    return np.stack(slopes, -1).round(4)


def time_of(simulation: Simulation) -> np.ndarray:
    record = simulation.data.baseline
    return record.start_time + np.arange(len(record)) / record.fs


def signals_figure(simulation: Simulation) -> Figure:
    pair = simulation.data
    figure, ((top,), (bottom,)) = new_figure(2)
    small = pair.perturbed.y - pair.baseline.y
    noise = pair.perturbed.y - simulation.trajectories[1, :, 0]
    for values, label, colour in (
        (pair.baseline.y, "large output", BLUE),
        (small, "small output", ORANGE),
        (noise, "its noise", GREY),
    ):
        frequencies, power = periodogram(values, pair.fs, "hann", scaling="spectrum")
        shown = (frequencies > 0) & (frequencies <= SHOWN_BAND)
        top.plot(
            frequencies[shown], 10 * np.log10(power[shown]), ".-", color=colour, label=label, lw=0.7, ms=3
        )
    top.set(title="Spectra, under a Hann window", xlabel="frequency [Hz]", ylabel="dB")
    top.legend(ncols=3)
    bottom.plot(time_of(simulation), pair.baseline.y)
    bottom.set(title="The large output", xlabel="time [s]", ylabel="y")
    return figure


def order_figure(peaks: np.ndarray, truth: np.ndarray) -> Figure:
    figure, ((axes,),) = new_figure(height=3.4)
    labels = [f"{symbol} ({name})" for symbol, name in zip(SYMBOLS, NAMES, strict=True)]
    axes.errorbar(
        labels, peaks.mean(0), peaks.std(0), fmt="o", ecolor=RED, capsize=4, label="mean ± deviation"
    )
    axes.plot(labels, truth, "_", color=INK, markersize=26, label="true")
    axes.set_yscale("symlog", linthresh=0.1)
    axes.set(title=f"Each coefficient's peak over the nodes, in {len(peaks)} runs", xmargin=0.08)
    axes.set_ylim(-0.03, 2 * truth.max())
    axes.legend(handlelength=4)
    return figure


def draw_spread(axes: Axes, time: np.ndarray, runs: np.ndarray, truth: np.ndarray) -> None:
    mean, twice = runs.mean(0), 2 * runs.std(0)
    axes.fill_between(time, mean - twice, mean + twice, color=BLUE, alpha=0.22, lw=0, label="± 2 deviations")
    axes.plot(time, mean, color=BLUE, lw=1.1, label=f"mean of {len(runs)} runs")
    axes.plot(time, truth, "--", color=RED, lw=0.9, label="true")


def hessian_figure(time: np.ndarray, runs: np.ndarray, truth: np.ndarray) -> Figure:
    figure, grid = new_figure(len(KEPT), len(KEPT), height=7.0, sharex=True)
    for (row, column), axes in np.ndenumerate(grid):
        j, k = KEPT[row], KEPT[column]
        draw_spread(axes, time, runs[:, :, j, k], truth[:, j, k])
        axes.set(title=f"∂{SYMBOLS[j]} / ∂{NAMES[k]}", facecolor="#f0f0f0" if column > row else "white")
    figure.supxlabel("time of the node [s]", fontsize="medium")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


def coefficients_figure(time: np.ndarray, runs: np.ndarray, truth: np.ndarray) -> Figure:
    figure, grid = new_figure(2, 2, sharex=True)
    for j, axes in zip(KEPT, grid.flat, strict=True):
        draw_spread(axes, time, runs[:, :, j], truth[:, j])
        axes.set_title(f"{SYMBOLS[j]} = ∂f / ∂{NAMES[j]}")
    figure.supxlabel("time [s]", fontsize="medium")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


@styled()
def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--estimator", choices=["paper", "selectors", "default"], default="paper")
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1000, help="of the first run")
    parser.add_argument("--order-penalty", type=float, default=published.ORDER_PENALTY, help="γ_ord")
    parser.add_argument("--order-only", action="store_true", help="stop the published steps after Figure 2")
    parser.add_argument("--out", type=Path, help="the figures' folder; by default outputs/figures-ESTIMATOR")
    given = parser.parse_args(words)
    if given.runs < 1 or given.seed < 0 or not given.order_penalty > 0:
        parser.error("give at least one run, a seed of 0 or more, and a positive penalty")
    folder = given.out or Path("outputs") / f"figures-{given.estimator}"
    folder.mkdir(parents=True, exist_ok=True)

    runs = []
    for seed in range(given.seed, given.seed + given.runs):
        simulation = simulate_example(seed=seed)
        if given.estimator == "paper":
            runs.append(published_run(simulation, given.order_penalty, given.order_only))
        else:
            runs.append(detected_run(simulation, given.estimator))
        print(f"run {len(runs)} of {given.runs}", end="\r", flush=True)

    # Every run has the same large signals, so the last one's truth is that of all.
    time, truth = time_of(simulation), simulation.system.gradient(simulation.trajectory)
    peaks, true_peaks = np.array([run.peaks for run in runs]), np.abs(nodes_of(truth)).max(0)
    figures = [signals_figure(simulation), order_figure(peaks, true_peaks)]
    if runs[0].hessian is not None:
        hessians = np.array([run.hessian for run in runs])
        figures.append(hessian_figure(nodes_of(time), hessians, true_hessian(simulation)))
        figures.append(coefficients_figure(time, np.array([run.coefficients for run in runs]), truth))
    for number, figure in enumerate(figures, start=1):
        save(figure, folder / f"figure{number}.png")

    print(f"peak {'true':>10}{'mean':>10}{'deviation':>10}")
    for symbol, true, found in zip(SYMBOLS, true_peaks, peaks.T, strict=True):
        print(f"{symbol:5}{true:10.4f}{found.mean():10.4f}{found.std():10.4f}")
    for name, first in runs[0].notes.items():
        values = np.array([run.notes[name] for run in runs])
        counted = isinstance(first, bool)
        print(
            f"{name}:",
            f"{values.sum()} of {len(runs)}" if counted else f"{values.mean():.4f} ± {values.std():.4f}",
        )
    print(f"The figures are in {folder}")


if __name__ == "__main__":
    main()
