"""`linearize` on lists, and its bands, against closed forms."""

import copy
import warnings

import numpy as np
import pytest

from tests.model import known
from torchlpv import DataError, SettingError, TorchLPVWarning

control = pytest.importorskip("control")


def test_a_list_gives_a_list():
    model, stiffness = known.duffing(), [-1.0, -1.375, -2.5]
    points = [model.operating_point(y=y) for y in (0.0, 0.5, 1.0)]
    for systems in (
        model.linearize(y=[0.0, 0.5, 1.0]),
        model.linearize({"y": np.array([0.0, 0.5, 1.0])}, dy=0.0),
        model.linearize(points),
        model.linearize(np.array([list(point.values()) for point in points])),
    ):
        assert [system.A[1, 0] for system in systems] == pytest.approx(stiffness)
    assert len(model.linearize(y=[0.5])) == 1 and model.linearize(y=[]) == []
    with pytest.raises(DataError, match="differ in length"):
        model.linearize(y=[0.0, 1.0], u=[0.0, 1.0, 2.0])
    with pytest.warns(TorchLPVWarning, match="outside the region.*y = 4.*So do 1 more") as caught:
        model.linearize(y=[0.0, 4.0, 5.0], u=0.0)
    assert [each.filename for each in caught] == [__file__]


def test_the_bands_follow_the_equilibrium_as_the_parameters_move_it():
    """For dy = u − k y², the pole is −2 k y at a given y, and −2 √(k u) at a given u."""
    model = known.written({"y": "u - k*y^2"}, box=(0.5, 3.0), k=(1.0, 0.01))
    at_y, at_u = model.linearize(y=1.0).bands, model.linearize(u=1.0).bands
    assert at_y.poles.value == pytest.approx([-2]) and at_u.gain.value == pytest.approx(0.5)
    assert [at_y.poles.deviation.real[0], at_u.poles.deviation.real[0]] == pytest.approx(
        [0.02, 0.01], rel=0.07
    )
    assert [at_y.gain.deviation, at_u.gain.deviation] == pytest.approx([0.005, 0.0025], rel=0.07)


def test_complex_poles_and_the_response_with_an_uncertain_dead_time():
    rates = {"y": "dy", "dy": "-4*y - c*dy + b*u + 0.5*du"}
    model = known.written(rates, derivatives=1, delay="late", c=(0.4, 0.02), b=(2.0, 0.0), late=(0.5, 0.01))
    with pytest.warns(TorchLPVWarning, match="Padé") as caught:
        bands = copy.deepcopy(model.linearize()).bands
    assert caught[0].filename == __file__
    assert bands.poles.deviation.real == pytest.approx([0.01, 0.01], rel=0.07)
    omega = np.array([0.5, 2.0, 3.0, 5.0, 8.0])
    delayless = (2 + 0.5j * omega) / (4 - omega**2 + 0.4j * omega)
    assert bands.magnitude(omega).value == pytest.approx(np.abs(delayless))
    assert bands.phase(omega).value == pytest.approx(np.angle(delayless) - 0.5 * omega)
    # At the resonance the magnitude goes as 1 / c, and far above it the phase's doubt is the dead time's.
    assert bands.magnitude(omega).deviation[1] == pytest.approx(0.05 * np.abs(delayless[1]), rel=0.1)
    assert bands.phase(omega).deviation[-1] == pytest.approx(0.08, rel=0.07)
    with pytest.raises(SettingError, match="positive frequencies"):
        bands.phase([0.0])


def test_several_outputs_have_a_gain_each():
    system = known.motor().linearize(u=0.5)
    assert system.bands.gain.value == pytest.approx(system.dcgain())
    assert system.bands.magnitude([1.0, 2.0]).value == pytest.approx(np.abs(system([1j, 2j])))


def test_it_warns_only_where_the_data_leaves_stability_open():
    model = known.written({"y": "dy", "dy": "-y + (y^2 - c)*dy + u"}, c=(1.0, 0.05))
    with pytest.warns(TorchLPVWarning, match="does not settle whether the system is stable at y = 1,"):
        systems = model.linearize(y=[0.0, 1.0, 1.5])
    assert [system.bands.stability for system in systems] == pytest.approx([1, 0.5, 0], abs=0.05)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.linearize(y=[0.0, 1.5])
        servo = known.written({"y": "dy", "dy": "-c*dy + u"}, c=(1.0, 0.05)).linearize()
    assert servo.bands.gain.value == np.inf


def test_it_warns_that_it_leaves_out_a_jump():
    model = known.written({"y": "dy", "dy": "-y - dy - 0.3*sign(dy) + u"})
    with pytest.warns(TorchLPVWarning, match="jumps along dy"):
        model.linearize(y=0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.linearize(y=0.0, dy=0.5)


def test_a_pole_at_zero_makes_only_those_gains_infinite_in_which_it_shows():
    model = known.written({"q": "-u", "v": "k*u - v"}, outputs=["q", "v"], k=(3.0, 0.1))
    gain = model.linearize(q=0.0, v=0.0, u=0.0).bands.gain
    assert gain.value.ravel() == pytest.approx([-np.inf, 3.0])
    assert gain.deviation.ravel() == pytest.approx([0.0, 0.1], rel=0.07)
