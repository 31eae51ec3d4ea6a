"""Simulated laboratory rigs in physical units, and the tests that an engineer would run on them.

    test = run_test(DEVELOPMENT["tank"], "random_steps", seed=0, dead_time=True)
    result = torchlpv.detect(test.record)
    result.structure.matches(test.rig.structure)  # and a free run is judged on test.fresh

The integrator is the classical Runge-Kutta method, and shares no code with the models that it judges.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import copysign, exp, sin, sqrt, tanh

import numpy as np
from scipy.optimize import brentq

from torchlpv import Record, Structure

KINDS = ("long_steps", "random_steps", "sweep")
SAMPLES = (1000, 4000)
DEAD_TIMES = (2, 25)  # in samples
FRESH_SAMPLES = 1000
# A fresh input starts with this share of the test's range, and shrinks by it until the state stays inside.
FRESH_SHARE = 0.9
KELVIN = 273.15

State = tuple[float, ...]


@dataclass(frozen=True)
class Rig:
    """y⁽ᵒʳᵈᵉʳ⁾ = function(y, [dy,] u) or function(y, [dy,] u1, u2), which is linear outside `blocks`.

    `inputs` has each input's range, and `outputs` brackets every equilibrium. `response` is about the number
    of samples in which the output covers most of a step.
    """

    function: Callable[..., float]
    blocks: tuple[tuple[str, ...], ...]
    inputs: tuple[tuple[float, float], ...]
    outputs: tuple[float, float]
    fs: float
    response: int

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(inspect.signature(self.function).parameters)

    @property
    def order(self) -> int:
        return len(self.variables) - len(self.inputs)

    @property
    def structure(self) -> Structure:
        middle = np.mean(self.inputs, axis=1)
        point = np.r_[self.rest(middle), middle]
        linear = {
            name: self.function(*(point + unit)) - self.function(*point)
            for name, unit in zip(self.variables, np.eye(len(point)), strict=True)
            if not any(name in block for block in self.blocks)
        }
        return Structure(self.blocks, linear)

    def rest(self, u: Sequence[float]) -> State:
        """The equilibrium under constant inputs."""
        still = (0.0,) * (self.order - 1)
        return (brentq(lambda y: self.function(y, *still, *u), *self.outputs, xtol=1e-14), *still)

    def advance(self, state: State, u: Sequence[float], h: float) -> State:
        """The state `h` seconds later, under constant inputs, by one Runge-Kutta step."""
        f = self.function
        if len(state) == 1:
            (y,) = state
            a = f(y, *u)
            b = f(y + h / 2 * a, *u)
            c = f(y + h / 2 * b, *u)
            return (y + h / 6 * (a + 2 * b + 2 * c + f(y + h * c, *u)),)
        y, v = state
        a = f(y, v, *u)
        b = f(y + h / 2 * v, v + h / 2 * a, *u)
        c = f(y + h / 2 * v + h * h / 4 * a, v + h / 2 * b, *u)
        d = f(y + h * v + h * h / 2 * b, v + h * c, *u)
        return y + h * v + h * h / 6 * (a + b + c), v + h / 6 * (a + 2 * b + 2 * c + d)

    def respond(self, u: np.ndarray, delays: Sequence[float] = (), start: State | None = None) -> np.ndarray:
        """The states (N, order) under held inputs (N, inputs) that each act `delays` samples late.

        Before the record, the inputs had their first values. Without a `start`, the rig rests there.
        """
        u = np.reshape(u, (len(u), -1))
        late = np.zeros(u.shape[1]) + (delays if len(delays) else 0.0)
        # Each sampling interval is cut where a delayed input steps, and in the middle for accuracy.
        cuts = np.unique(np.r_[0.0, 0.5, 1.0, late % 1])
        moments = np.arange(len(u))[:, None] + (cuts[1:] + cuts[:-1]) / 2
        acting = np.floor(moments[:, :, None] - late).astype(int).clip(0)
        steps = (np.diff(cuts) / self.fs).tolist()
        state, states = start or self.rest(u[0].tolist()), []
        for parts in u[acting, np.arange(u.shape[1])].tolist():
            states.append(state)
            for held, h in zip(parts, steps, strict=True):
                state = self.advance(state, held, h)
        return np.array(states)


def _root(x: float) -> float:
    return copysign(sqrt(abs(x)), x)


def _radiation(celsius: float) -> float:
    return (celsius + KELVIN) ** 4 - (20 + KELVIN) ** 4


Y, DY, U = ("y",), ("dy",), ("u",)

# fmt: off
DEVELOPMENT = {
    # °C from watts, with convection and radiation.
    "furnace": Rig(lambda y, u: (u - 0.3 * (y - 20) - 1.2e-9 * _radiation(y)) / 400,
                   (Y,), ((20, 1200),), (0, 2000), 0.2, 45),
    # Centimetres from litres a minute, with Torricelli's outflow.
    "tank": Rig(lambda y, u: 0.11 * u - 0.2 * _root(y), (Y,), ((2, 14),), (0, 200), 1.0, 45),
    # Radians a second from volts, against air drag.
    "blower": Rig(lambda y, u: -0.3 * y - 0.004 * y * abs(y) + 30 * u, (Y,), ((1, 24),), (0, 2000), 60.0, 30),
    # Litres a minute from per cent, through an equal-percentage valve.
    "flow_valve": Rig(lambda y, dy, u: -4 * y - 3 * dy + 8 * 25 ** (u / 100),
                      (U,), ((5, 95),), (0, 200), 20.0, 30),
    # Radians from newton metres, under gravity.
    "arm": Rig(lambda y, dy, u: -24 * sin(y) - 6 * dy + 8 * u, (Y,), ((-1.2, 2.96),), (-1.5, 1.5), 50.0, 28),
    # Millimetres on a gauge that reads 12 at rest, from newtons, on a hardening spring.
    "mount": Rig(lambda y, dy, u: -400 * (y - 12) - 30 * (y - 12) ** 3 - 16 * dy + 100 * u,
                 (Y,), ((-40, 60),), (0, 30), 400.0, 30),
    # Volts from volts: a linear filter with an offset.
    "filter": Rig(lambda y, dy, u: -2500 * y - 55 * dy + 4000 * u + 1500, (), ((0, 5),), (-9, 20), 600.0, 30),
    # °C from a heater's volts and the inlet's °C.
    "water_heater": Rig(lambda y, u1, u2: (u2 - y) / 60 + 1.3e-5 * u1**2,
                        (("u1",),), ((20, 230), (8, 30)), (0, 200), 0.5, 30),
    # Kilometres an hour from per cent of throttle, which saturates.
    "kart": Rig(lambda y, u: -0.16 * y + 11 * tanh(u / 45) - 0.5, (U,), ((5, 100),), (-10, 200), 5.0, 32),
}
REPORTING = {
    # Centimetres over a V-notch weir's sill at 30 cm, from litres a second.
    "weir": Rig(lambda y, u: 0.05 * u - 0.0007 * abs(y - 30) ** 2.5, (Y,), ((1, 40),), (30, 90), 4.0, 30),
    # °C from volts: the power goes with their square, and the filament radiates.
    "hot_wire": Rig(lambda y, u: 14 * u**2 - 0.25 * (y - 20) - 9e-10 * _radiation(y),
                    (Y, U), ((1.5, 12),), (0, 3000), 80.0, 40),
    # Bar from milliamperes, through a quick-opening valve.
    "pressure_valve": Rig(lambda y, dy, u: -0.5 * (y - 1) - 1.2 * dy + 3 * (1 - exp((4 - u) / 5)),
                          (U,), ((4, 20),), (-5, 20), 8.0, 30),
    # Metres of depth from newtons, on a tether, against quadratic drag.
    "float": Rig(lambda y, dy, u: -1.2 * (y - 8) - 0.2 * dy - 2.5 * dy * abs(dy) + 0.04 * u,
                 (DY,), ((-80, 160),), (-10, 30), 20.0, 70),
    # Degrees from a propeller's volts, on a beam under gravity.
    "propeller_arm": Rig(lambda y, dy, u: -900 * sin(y / 57.3) - 4.5 * dy + 8.2 * u**2,
                         (Y, U), ((1.5, 10),), (-80, 88), 40.0, 30),
    # Revolutions a minute from volts: a linear motor with a constant load.
    "motor": Rig(lambda y, u: -8 * y + 2000 * u - 900, (), ((2, 12),), (-1000, 9000), 200.0, 25),
    # Millimetres from amperes and a load's newtons, on a progressive spring.
    "actuator": Rig(lambda y, dy, u1, u2: -900 * (exp(y / 4) - 1) - 22 * dy + 2500 * u1 - 30 * u2,
                    (Y,), ((0.3, 2.5), (0, 25)), (-30, 30), 300.0, 32),
}
# fmt: on
RIGS = DEVELOPMENT | REPORTING


@dataclass(frozen=True)
class RigTest:
    """A noisy `record` of a rig, its `clean` output, and a `fresh` noise-free record to judge a free run on.

    `delays` has each input's dead time in samples. Both records start at rest.
    """

    rig: Rig
    record: Record
    clean: np.ndarray
    delays: tuple[float, ...]
    fresh: Record

    @property
    def dead_times(self) -> tuple[float, ...]:
        """In seconds."""
        return tuple(delay / self.rig.fs for delay in self.delays)


def run_test(
    rig: Rig,
    kind: str = "random_steps",
    *,
    seed: int = 0,
    samples: int | None = None,
    snr: float | None = 40.0,
    dead_time: bool | float = False,
) -> RigTest:
    """A test of one of the `KINDS`, with white noise `snr` dB below the output's variation, or none.

    The seed draws the length, unless it is given. `dead_time` is in samples, or True to draw each.
    """
    lengths, inputs, lags, noise, later = np.random.default_rng(seed).spawn(5)
    samples = samples or int(lengths.integers(*SAMPLES, endpoint=True))
    count = len(rig.inputs)
    drawn = lags.integers(*DEAD_TIMES, count) + lags.uniform(0.1, 0.9, count)
    delays = tuple(drawn.tolist()) if dead_time is True else (float(dead_time),) * count
    shape = {"long_steps": long_steps, "random_steps": random_steps, "sweep": sweep}[kind]
    shares = np.column_stack([shape(samples, rig.response, inputs)[:: (-1) ** i] for i in range(count)])
    low, high = np.transpose(rig.inputs)
    u = low + (high - low) * shares
    states = rig.respond(u, delays)
    record = Record(u, noisy(states[:, 0], snr, noise), rig.fs)
    return RigTest(rig, record, states[:, 0], delays, fresh_record(rig, u, states, delays, later))


def noisy(clean: np.ndarray, snr: float | None, generator: np.random.Generator) -> np.ndarray:
    return clean + (0.0 if snr is None else clean.std() * 10 ** (-snr / 20)) * generator.normal(
        size=len(clean)
    )


def fresh_record(
    rig: Rig, u: np.ndarray, states: np.ndarray, delays: Sequence[float], generator: np.random.Generator
) -> Record:
    """Random steps that keep the inputs within the range of `u`, and the state within that of `states`."""
    shares = np.column_stack([random_steps(FRESH_SAMPLES, rig.response, generator) for _ in rig.inputs])
    middle, span = (u.max(axis=0) + u.min(axis=0)) / 2, np.ptp(u, axis=0)
    for power in range(1, 40, 2):
        steps = middle + FRESH_SHARE**power * span * (shares - 0.5)
        reached = rig.respond(steps, delays)
        if np.all((reached >= states.min(axis=0)) & (reached <= states.max(axis=0))):
            return Record(steps, reached[:, 0], rig.fs, name="fresh")
    raise ValueError("The test never passes the equilibrium of its middle input, so no steps stay inside it.")


def long_steps(samples: int, response: int, generator: np.random.Generator) -> np.ndarray:
    """Seven to ten dwells of uneven length, on levels that spread from 0 to 1, in random order."""
    count = int(generator.integers(7, 11))
    levels = np.linspace(0, 1, count) + generator.uniform(-0.25, 0.25, count) / count
    ends = np.cumsum(generator.uniform(0.7, 1.3, count))
    dwell = np.searchsorted(ends / ends[-1] * samples, np.arange(samples), side="right")
    return generator.permutation(levels.clip(0, 1))[dwell]


def random_steps(samples: int, response: int, generator: np.random.Generator) -> np.ndarray:
    """Random levels from 0 to 1, each held for a third of the response time to twice it."""
    dwells = generator.integers(response // 3, 2 * response, 3 * samples // response + 9)
    return np.repeat(generator.uniform(0, 1, len(dwells)), dwells)[:samples]


def sweep(samples: int, response: int, generator: np.random.Generator) -> np.ndarray:
    """A sine from 0 to 1, whose frequency rises exponentially from far below the bandwidth to above it."""
    frequency = np.geomspace(0.04, 0.8, samples) * generator.uniform(0.85, 1.15) / response
    return 0.5 + 0.5 * np.sin(2 * np.pi * (np.cumsum(frequency) - frequency[0]))
