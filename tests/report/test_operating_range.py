"""The figure of the operating range, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import signal

from tests.model import known
from tests.report import results
from torchlpv.report.figures.operating_range import operating_range_figure

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def panels(model, **fields):
    figure = operating_range_figure(results.bare(model, **fields))
    return {axes.get_title().split()[0]: axes for axes in figure.axes if axes.get_title()}


def test_each_panel_shows_the_true_linearisation():
    drawn = panels(known.written({"y": "dy", "dy": "-y - y^3 - dy + u + 0.4*du"}, derivatives=1, delay=0.5))
    u, y = drawn["Static"].lines[0].get_data()
    assert y + y**3 == pytest.approx(u) and np.ptp(u) > 3.5
    for i, marker in enumerate(drawn["Static"].lines[1:]):
        system = [0.4, 1], [1, 1, 1 + 3 * marker.get_ydata().item() ** 2]
        real, imaginary = drawn["Poles"].lines[i].get_data()
        assert np.sort(real + 1j * imaginary) == pytest.approx(np.sort(np.roots(system[1])))
        hertz, decibels = drawn["Magnitude"].lines[i].get_data()
        _, magnitude, phase = signal.bode(system, 2 * np.pi * hertz)
        assert decibels == pytest.approx(magnitude)
        assert drawn["Phase"].lines[i].get_ydata() == pytest.approx(phase - 360 * 0.5 * hertz)
        time, step = drawn["Step"].lines[i].get_data()
        assert step == pytest.approx(np.interp(time - 0.5, *signal.step(system, T=time)), abs=1e-6)


def test_a_declared_scheduling_signal_is_swept():
    model = known.written({"y": "-(3 + u2)*y + u1"}, inputs=("u1", "u2"))
    drawn = panels(model, settings={"scheduling": ["u2"]})
    assert drawn["Static"].get_xlabel() == "u2"
    for marker, pole in zip(drawn["Static"].lines[1:], drawn["Poles"].lines, strict=False):
        assert pole.get_xdata() == pytest.approx(-3 - marker.get_xdata())


def test_a_store_is_swept_along_its_output_and_an_unstable_point_has_no_step_response():
    cell = panels(known.written({"q": "-u", "v": "u - v"}, outputs=["q - v"]))
    u, y = cell["Static"].lines[0].get_data()
    assert u == pytest.approx(0 * u, abs=1e-6) and np.ptp(y) > 2
    oscillator = panels(known.written({"y": "dy", "dy": "-y + (0.5 - y^2)*dy + u"}))
    assert [x.get_label().endswith("unstable") for x in oscillator["Static"].lines[1:]] == [0, 0, 1, 0, 0]
    assert len(oscillator["Step"].lines) == 4


def test_there_is_no_figure_without_an_input_a_state_or_an_equilibrium():
    for model in (
        known.duffing(inputs=0),
        known.written({}, ["tanh(u)"]),
        known.written({"y": "1 + y^2 + u^2"}),
    ):
        assert operating_range_figure(results.bare(model)) is None
