from math import sqrt

import numpy as np
import pytest
from scipy import signal

from torchlpv.errors import SettingError, SolverError
from torchlpv.simulation import Experiment, Multisine, Noise, Sine, System, simulate, simulate_example

LINEAR = System(lambda y, dy, u: -4 * y - 0.8 * dy + u, blocks=[])
BROAD = Multisine(1.0, (0, 1.0))


@pytest.mark.parametrize(("speed", "size"), [(1, 1), (1e6, 1e-9), (1e-4, 1e7)])
def test_the_steady_state_is_the_frequency_response_in_any_units(speed, size):
    system = System(lambda y, dy, u: speed**2 * (u - 4 * y) - 0.8 * speed * dy)
    experiment = Experiment(10 * speed, 200, Sine(size, 0.3 * speed), settle=60 / speed)
    omega = 2 * np.pi * 0.3
    expected = sqrt(2) * np.exp(1j * omega * np.arange(200) / 10) / (4 - omega**2 + 0.8j * omega)
    np.testing.assert_allclose(simulate(system, experiment).data.y / size, expected.imag, atol=1e-7)


def test_a_long_free_response_is_the_closed_form():
    record = simulate(System(lambda y: -y), Experiment(100, 20_000, None, initial=[1.0])).data
    assert record.u is None
    np.testing.assert_allclose(record.y, np.cos(np.arange(20_000) / 100), atol=1e-6)


def test_a_free_response_shows_only_the_outputs_part_of_the_structure():
    free = {"excitation": None, "initial": [1.0], "settle": 0, "samples": 100}
    assert (
        simulate_example("saturation", "record", **free).structure.equation("d2y")
        == "d2y = -4.00 y - 1.20 dy"
    )
    assert simulate_example("van_der_pol", "record", **free).structure.blocks == (("y", "dy"),)
    assert simulate_example("bilinear", "record", **free).structure is None


def test_a_held_input_gives_the_zero_order_hold_model():
    record = simulate(LINEAR, Experiment(8, 200, BROAD, hold=True)).data
    top, bottom, _ = signal.cont2discrete(([1], [1, 0.8, 4]), 1 / 8, "zoh")
    np.testing.assert_allclose(record.y, signal.lfilter(top[0], bottom, record.u), atol=1e-7)


def test_each_input_gets_its_own_signal():
    record = simulate(System(lambda y, u1, u2: u1 - u2 - y, order=1), Experiment(16, 2000, BROAD)).data
    assert abs(np.corrcoef(record.u.T)[0, 1]) < 0.3


@pytest.mark.parametrize("on_baseline", [False, True])
def test_a_pairs_noise_is_relative_to_its_small_signals(on_baseline):
    noise = Noise(20, input_snr=30, on_baseline=on_baseline)
    noisy, clean = (simulate_example("duffing", "lab", noise=x).data for x in (noise, Noise(None)))
    both = list(zip(noisy.records, clean.records, strict=True))
    for name, share in (("y", 10**-1.0), ("u", 10**-1.5)):
        small = (getattr(clean.perturbed, name) - getattr(clean.baseline, name)).std()
        found = [(getattr(a, name) - getattr(b, name)).std() for a, b in both]
        assert found == pytest.approx([share * small * on_baseline, share * small, share * small], rel=0.1)


@pytest.mark.parametrize("coloured", [False, True])
def test_noise_has_its_stated_spectrum(coloured):
    noise = Noise(coloured=coloured)
    values = noise.draw(2**19, 0.1, np.random.default_rng(0))
    frequencies, density = signal.welch(values, nperseg=1024, detrend=False)
    assert values.var() == pytest.approx(1, rel=0.03)
    np.testing.assert_allclose(density[1:-1] / 2, noise.power(frequencies, 0.1)[1:-1], rtol=0.2)


def test_coloured_noise_is_stationary_from_its_first_sample():
    generator = np.random.default_rng(0)
    draws = np.array([Noise(coloured=True).draw(30, 0.02, generator) for _ in range(1500)])
    np.testing.assert_allclose(draws.var(axis=0), 1, rtol=0.15)


@pytest.mark.parametrize("function", [lambda y, u: y * y + 1 + u, lambda y, u: u - sqrt(y) - 1])
def test_a_system_that_fails_says_when(function):
    with pytest.raises(SolverError, match=r"\d s"):
        simulate(System(function, order=1), Experiment(16, 200, BROAD))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: System(lambda x: x), "no variable"),
        (lambda: System(lambda y, d2y: y), "Raise order"),
        (lambda: System(lambda y: y, blocks=["y"]), "blocks"),
        (lambda: Experiment(1, 100, BROAD), "half of fs"),
        (lambda: Experiment(16, 10**9, BROAD), "at most"),
        (lambda: Experiment(16, 100, BROAD, mirrored=True), "Only a pair"),
        (lambda: Noise(float("nan")), "finite"),
        (lambda: simulate(LINEAR, Experiment(16, 100, BROAD, initial=[1, 2, 3])), "order is 2"),
        (lambda: simulate(LINEAR, Experiment(16, 100, [BROAD, BROAD])), "2 excitations"),
        (lambda: simulate(System(lambda y, u: y.real.nothing), Experiment(16, 100, BROAD)), "AttributeError"),
        (lambda: simulate(System(lambda y, u: None), Experiment(16, 100, BROAD)), "one real number"),
        (lambda: simulate_example("linear", hold=True), "no derivatives"),
    ],
)
def test_what_cannot_be_simulated_is_refused(make, message):
    with pytest.raises(SettingError, match=message):
        make()
