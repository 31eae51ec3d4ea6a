"""Systems with several outputs or with dead times, against closed forms."""

import numpy as np
import pytest
from scipy.signal import lfilter

from torchlpv.errors import SettingError
from torchlpv.simulation import Experiment, Multisine, Noise, Sine, System, simulate, simulate_example

CHAIN = [lambda y1, u: u - y1, lambda y1, y2, dy2: y1 - 2 * y2 - 0.7 * dy2]


def test_outputs_of_different_orders_follow_their_transfer_functions():
    run = simulate(System(CHAIN, [1, 2], delay=0.37), Experiment(10, 200, Sine(0.5**0.5, 0.2), settle=80))
    s, time = 0.4j * np.pi, np.arange(200) / 10
    first = np.exp(s * (time - 0.37)) / (s + 1)
    np.testing.assert_allclose(run.data.y, np.c_[first, first / (s * s + 0.7 * s + 2)].imag, atol=1e-7)
    np.testing.assert_allclose(run.data.u, np.exp(s * time).imag, atol=1e-12)
    np.testing.assert_allclose(run.trajectory[:, 3], np.exp(s * (time - 0.37)).imag, atol=1e-12)


@pytest.mark.parametrize("samples_late", [0, 3, 2.4])
def test_a_held_input_acts_after_its_dead_time(samples_late):
    system = System(lambda y, u: u - y, 1, delay=samples_late / 10)
    record = simulate(system, Experiment(10, 400, Multisine(1.0, 2.0), hold=True)).data
    whole, part = divmod(samples_late, 1)
    pole, later = np.exp(-0.1), np.exp(-0.1 * (1 - part))
    exact = lfilter([*[0] * (int(whole) + 1), 1 - later, later - pole], [1, -pole], record.u)
    np.testing.assert_allclose(record.y[200:], exact[200:], atol=1e-7)


def test_each_output_has_its_structure_and_its_dead_times():
    system = System(CHAIN, [1, 2], [[], []], nb=0, delay=0.5)
    first, second = system.structures.values()
    assert (first.linear, first.dropped, first.delays) == ({"y1": -1, "u": 1}, ("y2", "dy2"), {"u": 0.5})
    assert (second.linear, second.delays, system.na) == ({"y1": 1, "y2": -2, "dy2": -0.7}, {}, [0, 1])
    with pytest.raises(SettingError, match="structures"):
        _ = system.structure


@pytest.mark.parametrize("kind", ["pair", "lab", "record"])
def test_each_output_gets_noise_of_its_own_size(kind):
    run = simulate_example("two_masses", kind, noise=Noise(20.0), samples=1000)
    record, paths = run.data if kind == "record" else run.data.perturbed, run.trajectories[:, :, [0, 2]]
    clean = paths[0] if kind == "record" else paths[1]
    size = (clean if kind == "record" else clean - paths[0]).std(axis=0)
    np.testing.assert_allclose((record.y - clean).std(axis=0), 0.1 * size, rtol=0.1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"function": CHAIN, "order": [1, 2, 1]}, "one for each output"),
        ({"function": CHAIN, "order": 1}, "takes dy2"),
        ({"function": CHAIN, "blocks": [["y1"]]}, "a list for each output"),
        ({"function": CHAIN, "blocks": [[["y2"]], []]}, "a list for each output"),
        ({"function": CHAIN, "delay": [1, 2]}, "one for each input"),
        ({"function": CHAIN, "delay": -1}, "from 0 up"),
        ({"function": CHAIN[0]}, "a list of functions"),
        ({"function": [CHAIN[0], lambda y: y]}, "y1, dy1, y2"),
        ({"function": []}, "one for each output"),
    ],
)
def test_slips_are_refused(arguments, cause):
    with pytest.raises(SettingError, match=cause):
        System(**arguments)
