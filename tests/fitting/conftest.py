import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

from torchlpv.bases import Power, Term
from torchlpv.fitting.parts import Terms, sum_of_parts
from torchlpv.model import Parameters
from torchlpv.variables import Variables


class Duffing:
    """d2y = weights · (y, dy, u, y³), as a model to fit and as SciPy runs it."""

    weights = np.array([-1.0, -0.4, 1.0, -0.5])
    fs = 8.0
    # The weights' prior deviation.
    wide = 100.0

    def u(self, time):
        return sum(np.sin(rate * time + rate**2) for rate in (0.23, 0.61, 1.07, 1.73, 2.41)) / 2

    def run(self, samples, weights=weights, delay=0.0, state=(0.5, -0.3)):
        """u and y, each (samples, 1). Before the first sample, u is what it is then."""
        time = np.arange(samples) / self.fs

        def rates(t, x):
            return [x[1], weights @ [*x, self.u(max(t - delay / self.fs, 0.0)), x[0] ** 3]]

        y = solve_ivp(rates, time[[0, -1]], state, "DOP853", time, rtol=1e-10, atol=1e-10).y[0]
        return self.u(time)[:, None], y[:, None]

    def model(self, weights=weights, delay=0.0):
        terms = tuple(Term((Power(*factor),)) for factor in [(0, 1), (1, 1), (2, 1), (0, 3)])
        one, root = torch.ones(3).double(), self.wide * torch.eye(4).double()
        template = Parameters(
            Variables(1, 0), terms, 0 * root[0], root, 0 * one, one, 1.0, -one, one, self.fs, 1.0
        )
        part = Terms(0, terms, np.zeros(4), root.numpy(), weights / self.wide)
        return sum_of_parts(template, [part], [delay / self.fs], [0] if delay else [])


@pytest.fixture(scope="session")
def duffing():
    return Duffing()
