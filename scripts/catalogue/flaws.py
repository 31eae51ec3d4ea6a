"""What goes wrong in real tests, put on a simulated rig's test.

    case = flawed(DEVELOPMENT["tank"], ["spike", "slower_channel"], seed=0)
    case = flawed(rig, random_pair(rig, seed), seed=seed)
    result = torchlpv.detect(case.test.record)  # to be right if case.decidable, and to warn if not

Some flaws are in the experiment, of which a test has at most one. The others are in its recording.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scripts.catalogue.rigs import FRESH_SAMPLES, Rig, RigTest, fresh_record, random_steps, run_test
from torchlpv import Record, Structure

SNR = 40.0
SAMPLES = (1200, 2500)
SENTINELS = (-9999.0, 9.9e37, -9.9e37, -99999.0)
Generator = np.random.Generator


@dataclass(frozen=True)
class Flawed:
    """A `test` whose record has the `flaws`, and the `structure` that a right answer has.

    If the data is not `decidable`, the right answer is a warning that names its `cause`: "feedback" or
    "levels". A wrapped output has a `period`, and is known only up to a multiple of it.
    """

    test: RigTest
    structure: Structure
    flaws: tuple[str, ...] = ()
    cause: str | None = None
    period: float | None = None

    @property
    def decidable(self) -> bool:
        return self.cause is None


def flawed(rig: Rig, flaws: Sequence[str], *, seed: int = 0) -> Flawed:
    """A random-step test of the rig at 40 dB, with these of the `FLAWS`."""
    if not compatible(rig, flaws):
        raise ValueError(f"{', '.join(flaws)} do not go together on this rig.")
    generator = np.random.default_rng([seed, *map(FLAWS.index, flaws)])
    test = run_test(rig, seed=seed, samples=int(generator.integers(*SAMPLES)), snr=SNR)
    case = Flawed(test, rig.structure, tuple(flaws))
    for name in sorted(flaws, key=FLAWS.index):
        case = (EXPERIMENTS | RECORDINGS)[name](case, generator)
    return case


def compatible(rig: Rig, flaws: Sequence[str]) -> bool:
    """A free response has no input to lose, and shows a rig only if it swings."""
    if "pretrigger" in flaws and (rig.order < 2 or "missing_input" in flaws or _turns(rig) < 3):
        return False
    return sum(name in EXPERIMENTS for name in flaws) <= 1


def random_pair(rig: Rig, seed: int) -> tuple[str, ...]:
    generator = np.random.default_rng(seed)
    while True:
        pair = tuple(generator.choice(FLAWS, 2, replace=False).tolist())
        if compatible(rig, pair):
            return pair


def long_rest(case: Flawed, generator: Generator) -> Flawed:
    """The logger runs on after the test, or long before it, for up to three times its length."""
    u = case.test.record.inputs
    rest = int(generator.uniform(0.7, 3) * len(u))
    padding = (rest, 0) if generator.random() < 0.3 else (0, rest)
    return _rerun(case, np.pad(u, (padding, (0, 0)), mode="edge"), generator)


def two_levels(case: Flawed, generator: Generator) -> Flawed:
    """The first input is only ever low or high."""
    u = case.test.record.inputs.copy()
    low, high = case.test.rig.inputs[0]
    u[:, 0] = np.where(u[:, 0] > (low + high) / 2, high, low)
    return replace(_rerun(case, u, generator), cause="levels")


def moving_set_point(case: Flawed, generator: Generator) -> Flawed:
    """A digital PI loop on the first input follows steps of its set point."""
    rig, samples = case.test.rig, len(case.test.record)
    shares = 0.05 + 0.9 * random_steps(samples, 2 * rig.response, generator)
    return _closed_loop(case, shares, np.zeros(samples), case.test.record.inputs, generator)


def fixed_set_point(case: Flawed, generator: Generator) -> Flawed:
    """The same loop holds one set point against a load that nobody measures."""
    rig, samples = case.test.rig, len(case.test.record)
    kernel = np.exp(-np.arange(5 * rig.response) / rig.response)
    load = np.convolve(generator.normal(size=samples + len(kernel) - 1), kernel, "valid")
    middle = np.mean(rig.inputs, axis=1)
    others = middle + (case.test.record.inputs - middle) / 10
    loop = _closed_loop(case, np.full(samples, 0.5), 0.1 * load / load.std(), others, generator)
    return replace(loop, test=replace(loop.test, fresh=case.test.fresh), cause="feedback")


def pretrigger(case: Flawed, generator: Generator) -> Flawed:
    """The rig is held away from its rest, and let go after the recording has started. No input is logged."""
    rig = case.test.rig
    swing = _release(rig, 1.0, FRESH_SAMPLES)
    swing = swing[: 2 * np.flatnonzero(np.abs(swing - swing[-1]) > np.ptp(swing) / 100)[-1]]
    clean = np.r_[np.full(int(generator.uniform(0.1, 0.4) * len(swing)), swing[0]), swing]
    y = clean + _noise(swing) * generator.normal(size=len(clean))
    fresh = Record(None, _release(rig, 0.8, len(swing)), rig.fs, name="fresh")
    states, whole = rig.variables[: rig.order], rig.structure
    blocks = tuple(block for block in whole.blocks if block[0] in states)
    structure = Structure(blocks, {name: value for name, value in whole.linear.items() if name in states})
    return replace(case, test=RigTest(rig, Record(None, y, rig.fs), clean, (), fresh), structure=structure)


def wrap(case: Flawed, generator: Generator) -> Flawed:
    """The sensor counts modulo a round period, whose seam lies within the output's range."""
    y = case.test.record.y
    period = min(x for x in (2 * np.pi, 360.0, *2.0 ** np.arange(4, 17)) if x > 1.2 * np.ptp(y))
    seam = np.quantile(y, generator.uniform(0.25, 0.75))
    return replace(_recorded(case, y=seam + (y - seam) % period), period=float(period))


def spike(case: Flawed, generator: Generator) -> Flawed:
    """One to five wild samples in the output, from a fifth of its range to ten times it."""
    y = case.test.record.y.copy()
    at = generator.choice(len(y), generator.integers(1, 6), replace=False)
    y[at] += (
        np.ptp(case.test.clean)
        * generator.choice([-1, 1], len(at))
        * 10 ** generator.uniform(-0.7, 1, len(at))
    )
    return _recorded(case, y=y)


def input_spike(case: Flawed, generator: Generator) -> Flawed:
    """One to three wild samples in the logged input, which the rig never saw."""
    if case.test.record.u is None:
        return spike(case, generator)
    u = case.test.record.inputs.copy()
    at = generator.choice(np.arange(10, len(u) - 10), generator.integers(1, 4), replace=False)
    u[at, 0] += np.ptp(u[:, 0]) * generator.choice([-1, 1], len(at)) * generator.uniform(2, 8, len(at))
    return _recorded(case, u=u)


def burst(case: Flawed, generator: Generator) -> Flawed:
    """Five to forty samples of the output are noise or are offset, by about its range."""
    y = case.test.record.y.copy()
    part = _run(len(y), 5, 40, generator)
    size = np.ptp(case.test.clean) * generator.uniform(0.5, 2) * generator.choice([-1, 1])
    y[part] += size * (generator.normal(size=len(y[part])) if generator.random() < 0.5 else 1.0)
    return _recorded(case, y=y)


def sentinel(case: Flawed, generator: Generator) -> Flawed:
    """The logger writes a code for one to three short runs of the output."""
    y, code = case.test.record.y.copy(), generator.choice(SENTINELS)
    for _ in range(generator.integers(1, 4)):
        y[_run(len(y), 1, 6, generator)] = code
    return _recorded(case, y=y)


def missing_output(case: Flawed, generator: Generator) -> Flawed:
    return _recorded(case, y=_with_gaps(case.test.record.y, generator))


def missing_input(case: Flawed, generator: Generator) -> Flawed:
    return _recorded(case, u=_with_gaps(case.test.record.inputs, generator))


def dropouts(case: Flawed, generator: Generator) -> Flawed:
    """From 2 to 20 % of the output's samples are lost, one by one."""
    y = case.test.record.y
    return _recorded(case, y=np.where(generator.random(len(y)) < generator.uniform(0.02, 0.2), np.nan, y))


def slower_channel(case: Flawed, generator: Generator) -> Flawed:
    """The output is logged at every second to fifth sample."""
    y = case.test.record.y
    return _recorded(case, y=np.where(np.arange(len(y)) % generator.integers(2, 6), np.nan, y))


def _named(*flaws: Callable[[Flawed, Generator], Flawed]) -> dict[str, Callable[[Flawed, Generator], Flawed]]:
    return {flaw.__name__: flaw for flaw in flaws}


EXPERIMENTS = _named(long_rest, two_levels, moving_set_point, fixed_set_point, pretrigger)
# In the order in which they befall a signal.
RECORDINGS = _named(
    wrap, spike, input_spike, burst, sentinel, missing_output, missing_input, dropouts, slower_channel
)
FLAWS = (*EXPERIMENTS, *RECORDINGS)


def _recorded(case: Flawed, **signals: np.ndarray) -> Flawed:
    return replace(case, test=replace(case.test, record=replace(case.test.record, **signals)))


def _noise(clean: np.ndarray) -> float:
    return float(clean.std()) * 10 ** (-SNR / 20)


def _run(samples: int, shortest: int, longest: int, generator: Generator) -> slice:
    length = int(generator.integers(shortest, min(longest, samples // 10), endpoint=True))
    start = int(generator.integers(10, samples - length - 10))
    return slice(start, start + length)


def _with_gaps(values: np.ndarray, generator: Generator) -> np.ndarray:
    values = values.copy()
    for longest in (1, 2, 3, 10, 40):
        values[_run(len(values), 1, longest, generator)] = np.nan
    return values


def _rerun(case: Flawed, u: np.ndarray, generator: Generator) -> Flawed:
    """The test under other inputs, with the same sensor."""
    rig = case.test.rig
    states = rig.respond(u)
    y = states[:, 0] + _noise(case.test.clean) * generator.normal(size=len(u))
    return replace(case, test=replace(case.test, record=Record(u, y, rig.fs), clean=states[:, 0]))


def _closed_loop(
    case: Flawed, shares: np.ndarray, load: np.ndarray, u: np.ndarray, generator: Generator
) -> Flawed:
    """The set points are the rests at these `shares` of the first input's range. So is the `load` on it."""
    rig, u = case.test.rig, u.copy()
    (low, high), others = rig.inputs[0], np.mean(rig.inputs, axis=1)[1:]
    grid = np.linspace(0, 1, 11)
    rests = [rig.rest([low + (high - low) * share, *others])[0] for share in grid]
    # A loop gain that is modest even where the rig is most sensitive, with some integral action.
    gain = 0.8 * (high - low) / np.max(np.gradient(rests, grid)[1:-1])
    integral = low + (high - low) * shares[0]
    state, states = rig.rest([integral, *u[0, 1:]]), []
    noise = _noise(case.test.clean) * (0.1 if load.any() else 1.0) * generator.normal(size=len(u))
    for k, target in enumerate(np.interp(shares, grid, rests)):
        states.append(state)
        error = target - state[0] - noise[k]
        integral = min(max(integral + gain * error / rig.response, low), high)
        u[k, 0] = min(max(integral + gain * error, low), high)
        acting = [u[k, 0] + (high - low) * load[k], *u[k, 1:]]
        state = rig.advance(rig.advance(state, acting, 0.5 / rig.fs), acting, 0.5 / rig.fs)
    table = np.array(states)
    fresh = case.test.fresh if load.any() else fresh_record(rig, u, table, (), generator)
    record = Record(u, table[:, 0] + noise, rig.fs)
    return replace(case, test=replace(case.test, record=record, clean=table[:, 0], fresh=fresh))


def _release(rig: Rig, share: float, samples: int) -> np.ndarray:
    """The free response, under the middle input, from a rest at this share of the way to the highest."""
    middle, highest = np.mean(rig.inputs, axis=1), np.max(rig.inputs, axis=1)
    start = rig.rest(np.r_[middle[0] + share * (highest[0] - middle[0]), middle[1:]])
    return rig.respond(np.tile(middle, (samples, 1)), start=start)[:, 0]


def _turns(rig: Rig) -> int:
    """How often the free response turns back before it has died down to a fiftieth."""
    swing = _release(rig, 1.0, FRESH_SAMPLES)
    away = (swing - swing[-1])[np.abs(swing - swing[-1]) > abs(swing[0] - swing[-1]) / 50]
    return int(np.sum(np.diff(np.sign(away)) != 0))
