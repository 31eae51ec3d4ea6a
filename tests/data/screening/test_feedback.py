import numpy as np
import pytest
from scipy.signal import butter, lfilter

from torchlpv import Record
from torchlpv.data.screening.feedback import feedback

K = np.arange(2000)
NOISE = np.random.default_rng(0).normal(size=(4, 2000))
LOAD = lfilter([0.1], [1, -0.97], NOISE[0])


def loop(kind, set_point=0 * K, added=0 * K, limit=np.inf, every=1, latency=0):
    """A digital controller on two lags, with a load at their input."""
    u, y = np.zeros((2, len(K)))
    inner = state = integral = rate = 0.0
    for k in K:
        y[k] = state + 0.003 * NOISE[1, k]
        seen, u[k] = y[max(k - latency, 0)], u[k - 1]
        error = set_point[k] - seen
        if kind == "relay":
            u[k] = np.sign(error) if abs(error) > 0.1 else u[k] or 1
        elif k % every == 0:
            rate += 0.3 * (y[max(k - latency - 1, 0)] - seen - rate)
            integral = np.clip(integral + 0.06 * error * ("I" in kind), -limit, limit)
            u[k] = np.clip(1.5 * error + integral + 8 * rate * ("D" in kind) + added[k], -limit, limit)
        inner, state = inner + 0.3 * (u[k] + LOAD[k] - inner), state + 0.05 * (inner - state)
    return Record(40 + 10 * u, 200 + 3 * y, 1)


@pytest.mark.parametrize("kind", ["P", "PI", "PID", "relay"])
@pytest.mark.parametrize("options", [{}, {"limit": 0.3}, {"latency": 2}], ids=str)
def test_a_loop_at_a_fixed_set_point_is_named(kind, options):
    (found,) = feedback(loop(kind, **options))
    assert (found.signal, found.controller, found.flagged) == ("u", kind, True) and found.unexplained < 0.1


@pytest.mark.parametrize("flaw", ["slow controller", "noisy log", "rounded log", "gaps"])
def test_an_imperfect_log_still_shows_the_loop(flaw):
    record = loop("PI", every=4 if flaw == "slow controller" else 1)
    u = record.u + (flaw == "noisy log") * 0.01 * record.u.std() * NOISE[2]
    y = np.where((flaw == "gaps") & ((NOISE[3] > 1.5) | (K // 30 == 20)), np.nan, record.y)
    assert feedback(Record(np.round(u, 1) if flaw == "rounded log" else u, y, 1))[0].flagged


@pytest.mark.parametrize("kind", ["P", "PI", "PID", "relay"])
@pytest.mark.parametrize(
    "set_point", [np.repeat(NOISE[2, :20], 100), np.sin(K**2 / 4e4)], ids=["steps", "sweep"]
)
def test_a_moving_set_point_is_excitation(kind, set_point):
    assert not feedback(loop(kind, set_point=set_point / 2))[0].flagged


def test_a_signal_added_to_the_input_is_excitation():
    (found,) = feedback(loop("PI", added=np.repeat(NOISE[2, :200], 10) / 3))
    assert not found.flagged and found.unexplained > 0.3


INPUTS = {
    "sine": np.sin(K / 20),
    "sweep": np.sin(K**2 / 2e4),
    "multisine": np.sin(np.outer(K, np.linspace(0.01, 0.3, 25)) + 9 * NOISE[0, :25]).sum(axis=1),
    "white": NOISE[0],
    "drifting": LOAD,
    "filtered": lfilter(*butter(2, 0.1), NOISE[0]),
    "steps": np.repeat(NOISE[0, :50], 40),
    "square": np.sign(np.sin(K / 7.3 + 0.1)),
    "binary": np.sign(LOAD),
}
PLANTS = {
    "lag": ([0, 0.1], [1, -0.9]),
    "lag that answers at once": ([0.1], [1, -0.9]),
    "fast inverting lag": ([0, -0.7], [1, -0.3]),
    "lead": ([1, -0.9], [1, -0.7]),
    "inverting lag-lead": ([-0.5, 0.4], [1, -0.95]),
    "resonance": ([0, 0.02, 0.02], [1, -1.85, 0.89]),
    "velocity": ([0, 0.1, -0.1], [1, -1.85, 0.89]),
    "integrator": ([0, 0.1], [1, -1]),
}


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_open_loop_is_not_flagged(plant, noise):
    outputs = {name: lfilter(*PLANTS[plant], u) for name, u in INPUTS.items()}
    records = {name: Record(INPUTS[name], y + noise * y.std() * NOISE[1], 1) for name, y in outputs.items()}
    assert [name for name, record in records.items() if feedback(record)[0].flagged] == []


def test_each_input_is_judged_alone():
    record = loop("PI")
    found = feedback(Record([INPUTS["steps"], record.u], record.y, 1))
    assert [(x.signal, x.controller) for x in found] == [("u1", None), ("u2", "PI")]
    assert feedback(Record(None, record.y, 1)) == ()
