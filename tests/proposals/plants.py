"""Records of known plants for the tests of `fit`. SciPy simulates them, and so gives an outside truth."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

import torchlpv
from torchlpv import Record
from torchlpv.data import Label

FS = 10.0


def waves(seed=0, level=0.0, size=1.0, top=0.8):
    """A smooth input as a function of time, with frequencies up to `top` Hz and an RMS of `size`."""
    generator = np.random.default_rng(seed)
    rates, phases = 2 * np.pi * np.geomspace(top / 40, top, 9), generator.uniform(0, 2 * np.pi, 9)
    return lambda t: level + size * np.sin(np.multiply.outer(t, rates) + phases).sum(-1) / 4.5**0.5


def solved(rates, first, samples=400, fs=FS, method="LSODA"):
    """The times, and the states (states, samples) of dx = rates(t, x)."""
    time = np.arange(samples) / fs
    found = solve_ivp(rates, time[[0, -1]], first, method, time, rtol=1e-9, atol=1e-11)
    assert found.success
    return time, found.y


def recorded(u, y, seed=0, noise=0.01, fs=FS, **more):
    """A record whose outputs (N,) or (N, outputs) have white noise of this share of their deviation."""
    y = y + noise * y.std(0) * np.random.default_rng(1000 + seed).standard_normal(y.shape)
    return Record(u, y, fs, **more)


def assert_near(result, **truths):
    """Each parameter is within four of its own deviations of the truth, and those are below 5 % of it."""
    for name, truth in truths.items():
        found = result.parameters[name]
        assert np.all(np.abs(found.value - truth) < 4 * found.deviation), (name, found)
        assert np.all(found.deviation < 0.05 * np.abs(truth)), (name, found)


def lag(seed=0, a=0.8, b=2.0, offset=0.0, **more):
    """dy = -a*y + b*u, read with an offset."""
    u = waves(seed)
    time, (y,) = solved(lambda t, x: -a * x + b * u(t), [0.5])
    return recorded(u(time), y + offset, seed, **more)


def spring(seed=0, k=4.0, c=0.6, m=1.0):
    """m*d2y = u - k*y - c*dy."""
    u = waves(seed)
    time, (y, _) = solved(lambda t, x: [x[1], (u(t) - k * x[0] - c * x[1]) / m], [0.0, 0.0])
    return recorded(u(time), y, seed)


HEATER = """
    dw = (gain(u) - w) / tau    # the heating wire, which is not measured
    dx = w - loss*x
    y = x + offset
    w(0) = 0
    x(0) = 0
"""
OFFSETS = (1.0, -0.5)


def heater(seed, offset):
    """A record of HEATER with tau = 0.5, loss = 0.3 and gain = tanh(2 u), and its states."""
    u = waves(seed, top=0.5)
    time, states = solved(lambda t, x: [(np.tanh(2 * u(t)) - x[0]) / 0.5, x[0] - 0.3 * x[1]], [0.0, 0.0])
    labels = {"y": Label("temperature", "K"), "u": Label("command", "V")}
    return recorded(u(time), states[1] + offset, seed, name=f"run{seed}.csv", labels=labels), states


@cache
def heater_result():
    """A fit with hidden states, a curve, a computed output and a parameter for each of two records."""
    records = [heater(seed, offset)[0] for seed, offset in enumerate(OFFSETS)]
    return torchlpv.fit(HEATER, records, start={"tau": 0.3, "loss": 0.2}, per_record=["offset"])
