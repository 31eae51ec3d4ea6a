"""The figure of the operating range: the static characteristic, and the small-signal dynamics along it."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.linalg import expm

from torchlpv.detection.result import Result
from torchlpv.errors import TorchLPVError
from torchlpv.expressions.arrays import values_at
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.labels import describe_variable
from torchlpv.model.lpv.bands import Bands, bands_at
from torchlpv.model.lpv.jumps import jumping
from torchlpv.model.simulation.operating_point import Balance, balance
from torchlpv.report.figures.style import GREY, Margins, headline, new_figure, plain, styled
from torchlpv.variables import signal_names

# Equilibria are sought at this many values of one signal, and this many of them show their dynamics.
EQUILIBRIA, SHOWN = 13, 5
# The values leave out this share of the signal's samples at each end.
TAILS = 0.03
# These are enough for the eye: random draws for the bands, and points on each curve.
DRAWS, CURVE_POINTS = 100, 120
# A step response lasts this many of the slowest time constants, and at most this many of the slowest cycles.
TIME_CONSTANTS, MOST_CYCLES = 5.0, 12.0


class Sweep(NamedTuple):
    """The equilibria at these `values` of the signal `name`."""

    name: str
    values: list[float]
    balances: list[Balance]


@styled()
def operating_range_figure(result: Result) -> Figure | None:
    """From the first driving input to the first output, or None without dynamics or equilibria to show."""
    fitted = result.model._fitted(idle_terms=True)
    equations, declared = fitted.equations, result.settings.get("scheduling", ())
    used = [j for j in equations.input_levels if j in equations.used]
    driving = [j for j in used if equations.names[j] not in declared]
    if not equations.order or not driving:
        return None
    output, driver = signal_names("y", len(equations.outputs))[0], driving[0]
    sweep = _sweep(fitted, result.trajectory, driver, [j for j in used if j not in driving], output)
    chosen = (
        np.unique(np.linspace(0, len(sweep.values) - 1, SHOWN).round().astype(int)) if sweep.values else []
    )
    with np.errstate(all="ignore"):
        found = {i: bands_at(fitted, sweep.balances[i], DRAWS) for i in chosen}
    shown = {
        i: x for i, x in found.items() if np.isfinite(x.of_states).all() and np.isfinite(x.of_inputs).all()
    }
    if not shown:
        return None

    figure, grid = new_figure(2, 3, height=5.5, margins=Margins(top=0.7))
    (static, step, magnitude), (key, poles, phase) = grid
    across = driver if sweep.name == output else equations.names.index(sweep.name)
    points = np.array([each.point for each in sweep.balances])
    levels = values_at(equations.outputs[:1], points, fitted.values)[:, 0]
    static.plot(points[:, across], levels, color=GREY)
    column = equations.inputs[equations.input_levels.index(driver)].column
    omega, duration = _horizons(list(shown.values()), fitted.fs)
    for colour, (i, bands) in zip(
        colormaps["viridis"](np.linspace(0, 0.85, len(shown))), shown.items(), strict=True
    ):
        stable = bands.stable[0]
        label = f"{sweep.name} = {sweep.values[i]:g}" + ", unstable" * (not stable)
        look: dict[str, Any] = {"color": colour, "markerfacecolor": colour if stable else "none"}
        static.plot(points[i, across], levels[i], "o", label=label, clip_on=False, **look)
        poles.plot(bands.poles.value.real, bands.poles.value.imag, "x", color=colour)
        _plot_bode(magnitude, phase, bands, omega, column, colour)
        if stable:
            step.plot(*_step_response(bands, column, duration), color=colour)

    poles.axvline(0, color=GREY, linewidth=0.8)
    poles.margins(0.1)
    static.set(
        title="Static characteristic",
        xlabel=plain(describe_variable(fitted.labels, equations.names[across]), 32),
    )
    static.set_ylabel(plain(describe_variable(fitted.labels, output), 32))
    step.set(title="Step response, per unit", xlabel="time [s]")
    poles.set(title="Poles", xlabel="real part [1/s]", ylabel="imaginary part [rad/s]")
    magnitude.set(title="Magnitude [dB]", xlabel="frequency [Hz]", xscale="log")
    phase.set(title="Phase [°]", xlabel="frequency [Hz]", xscale="log")
    for axes in (magnitude, phase):
        axes.set_xlim(omega[[0, -1]] / (2 * np.pi))
        axes.minorticks_off()
    key.axis("off")
    key.legend(*static.get_legend_handles_labels(), loc="center", title="Equilibria")
    title = f"Small signals from {equations.names[driver]} to {output}, with 95 % bands"
    if any(jumping(fitted, points[i]) for i in shown):
        title += ". They leave out a jump in f, such as dry friction"
    headline(figure, plain(title, 120))
    return figure


def _sweep(
    fitted: FittedEquations, trajectory: np.ndarray, driver: int, scheduling: list[int], output: str
) -> Sweep:
    """Along the first `scheduling` input, or else the `driver`. The other inputs stay at their medians.

    Where that gives few equilibria within the data, as for an integrating system, the output is swept.
    """
    equations = fitted.equations
    medians = {equations.names[j]: np.nanmedian(trajectory[:, j]) for j in equations.input_levels}

    def along(name: str, samples: np.ndarray, fixed: dict[str, Any], count: int) -> Sweep:
        found = Sweep(name, [], [])
        low, high = np.nanquantile(samples, [TAILS, 1 - TAILS])
        decimals = 2 - int(np.log10(high - low) // 1) if high > low else 15
        for value in np.unique(np.linspace(low, high, count).round(decimals) + 0.0).tolist():
            with suppress(TorchLPVError):
                point = balance(fitted, None, fixed | {name: value})
                if point.free and not fitted.outside_region(point.point).any():
                    found.values.append(value)
                    found.balances.append(point)
        return found

    swept = (*scheduling, driver)[0]
    others = {name: value for name, value in medians.items() if name != equations.names[driver]}
    by_input = (equations.names[swept], trajectory[:, swept], medians)
    by_output = (output, values_at(equations.outputs[:1], trajectory, fitted.values)[:, 0], others)
    # Three points are enough to tell which of the two has more equilibria.
    count = len(along(*by_input, 3).values)
    if count == 3 or (count and scheduling):
        return along(*by_input, EQUILIBRIA)
    probed = along(*by_output, 3)
    if not count and not probed.values:
        return probed
    return along(*(by_input if count > len(probed.values) else by_output), EQUILIBRIA)


def _horizons(shown: list[Bands], fs: float) -> tuple[np.ndarray, float]:
    """The frequencies in rad/s, and the step response's duration in seconds, that show all the poles."""
    poles = np.concatenate([bands.poles.value for bands in shown])
    # A pole that is slower than this is an integrator's.
    poles = poles[np.abs(poles) > 1e-6 * shown[0].fastest]
    poles = poles if poles.size else np.array([-shown[0].fastest])
    highest = min(10 * np.abs(poles).max(), np.pi * fs)
    omega = np.geomspace(min(np.abs(poles).min() / 10, highest / 100), highest, CURVE_POINTS)
    rate = np.maximum(np.abs(poles.real), TIME_CONSTANTS * np.abs(poles) / (2 * np.pi * MOST_CYCLES)).min()
    return omega, TIME_CONSTANTS / rate + shown[0].delays[0].max()


def _plot_bode(
    magnitude: Axes, phase: Axes, bands: Bands, omega: np.ndarray, column: int, colour: Any
) -> None:
    ratio, angle, hertz = bands.magnitude(omega), bands.phase(omega), omega / (2 * np.pi)
    ratios, angles = (
        np.reshape([x.value, *x.band()], (3, -1, len(omega)))[:, column] for x in (ratio, angle)
    )
    # A band that reaches zero is cut off 20 dB below its curve.
    decibels = 20 * np.log10(np.where(ratios[0] > 0, np.maximum(ratios, ratios[0] / 10), np.nan))
    for axes, (value, low, high) in ((magnitude, decibels), (phase, np.degrees(angles))):
        axes.fill_between(hertz, low, high, color=colour, alpha=0.22, linewidth=0)
        axes.plot(hertz, value, color=colour)


def _step_response(bands: Bands, column: int, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """The times and the first output after a unit step of a recorded input, without any impulse."""
    order, time = bands.of_states.shape[2], np.linspace(0, duration, 2 * CURVE_POINTS)
    a, c, response = bands.of_states[0, :order], bands.of_states[0, order], np.zeros(len(time))
    for i in np.flatnonzero(bands.columns[:, column]):
        b, d = bands.of_inputs[0, :order, i].T, bands.of_inputs[0, order, i, 0]
        # The input's derivatives move the state at once, and the input itself is one more, constant state.
        jump = sum((np.linalg.matrix_power(a, n) @ x for n, x in enumerate(b[1:])), np.zeros(order))
        transition = expm(time[1] * np.block([[a, b[0, :, None]], [np.zeros((1, order + 1))]]))
        states = [np.append(jump, 1.0)]
        for _ in time[1:]:
            states.append(transition @ states[-1])
        response += np.interp(time - bands.delays[0, i], time, np.array(states) @ np.append(c, d), left=0.0)
    return time, response
