"""Linear blocks: sections of first and second order in a row, each with a steady gain of 1.

A block's output is its last state, plus any of its sections' rates with gains of their own. Those gains are
the block's zeros. With all of them, the block can be any transfer function that has its poles.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy import fft

from torchlpv.proposals.chains.element import Element, Guess, StateGuess, Teller
from torchlpv.proposals.chains.sheet import Sheet, summed

# No lag is shorter than this many samples. A shorter one acts as a dead time, and costs many steps.
SHORTEST_LAG = 0.2
LEAST_DAMPING, MOST_DAMPING = 1e-4, 30.0
# The steady gain is the one that is fixed at 1, unless it carries less than this share of the output.
LEAST_STEADY_SHARE = 0.05
# A signal's spectrum is summed into at most this many bands.
BANDS = 200


class Poles(NamedTuple):
    """A section's frequency in radians a second and, if it is of second order, its damping ratio."""

    frequency: float
    damping: float | None = None

    @property
    def order(self) -> int:
        return 1 if self.damping is None else 2

    def response(self, s: np.ndarray) -> np.ndarray:
        ratio = s / self.frequency
        return 1 / (1 + ratio if self.damping is None else 1 + 2 * self.damping * ratio + ratio**2)

    def factors(self) -> list["Poles"]:
        """Two lags if it is overdamped, and else itself."""
        if self.damping is None or self.damping <= 1:
            return [self]
        ratio = self.damping + sqrt(self.damping**2 - 1)
        return [Poles(self.frequency * ratio), Poles(self.frequency / ratio)]

    def joined(self, other: "Poles") -> "Poles":
        """Two lags as one section."""
        frequency = sqrt(self.frequency * other.frequency)
        return Poles(frequency, (self.frequency + other.frequency) / (2 * frequency))


@dataclass(frozen=True)
class Section:
    """A lag or a resonance, whose state is x and its `number`. The `forces` are taken off what drives it."""

    number: int
    order: int
    forces: tuple[Element, ...] = ()

    @property
    def position(self) -> str:
        return f"x{self.number}"

    @property
    def rates(self) -> dict[str, str]:
        """The position's derivatives, by the names of their gains in the block's output."""
        both = {f"b{self.number}": f"dx{self.number}", f"c{self.number}": f"d2x{self.number}"}
        return dict(list(both.items())[: self.order])

    def write(self, sheet: Sheet, signal: str) -> str:
        n, x = self.number, self.position
        sheet.taken[self] = signal
        drive = " - ".join([signal, x, *(force.write(sheet, x) for force in self.forces)])
        if self.order == 1:
            sheet.add(f"d{x} = ({drive}) / {sheet.positive(f'tau{n}', SHORTEST_LAG / sheet.fs)}")
        else:
            w = sheet.positive(f"w{n}", high=sheet.fs / SHORTEST_LAG)
            zeta = sheet.positive(f"zeta{n}", LEAST_DAMPING, MOST_DAMPING)
            sheet.add(f"d2{x} = {w}**2*({drive}) - 2*{zeta}*{w}*d{x}")
        return x

    def poles(self, values: Mapping[str, float]) -> Poles:
        n = self.number
        return Poles(1 / values[f"tau{n}"]) if self.order == 1 else Poles(values[f"w{n}"], values[f"zeta{n}"])

    def starts(self, poles: Poles, signal: np.ndarray) -> dict[str, Guess | StateGuess]:
        """For a new section, which is at rest under the `signal` that enters its block."""
        n, spread = self.number, float(signal.std()) or 1.0
        position = {self.position: StateGuess(signal, spread)}
        if poles.damping is None:
            return {f"tau{n}": Guess(1 / poles.frequency), **position}
        velocity = {f"dx{n}": StateGuess(0 * signal, spread * poles.frequency)}
        return {f"w{n}": Guess(poles.frequency), f"zeta{n}": Guess(poles.damping), **position, **velocity}

    def describe(self, say: Teller) -> str:
        n = self.number
        if self.order == 1:
            return f"a lag of {say(f'tau{n}', 's')}"
        return f"a resonance at {say(f'w{n}', 'Hz', 1 / (2 * pi))} with a damping ratio of {say(f'zeta{n}')}"


class Spectrum(NamedTuple):
    """A signal's `amplitudes` at the points `s` of the imaginary axis."""

    s: np.ndarray
    amplitudes: np.ndarray


def spectrum_in_bands(signal: np.ndarray, fs: float) -> Spectrum:
    power = np.abs(fft.dct(signal)[1:]) ** 2
    firsts = np.unique(np.geomspace(1, len(power), BANDS).astype(int)) - 1
    middles = (firsts + 1 + np.append(firsts[1:], len(power))) / 2
    return Spectrum(1j * pi * fs * middles / len(signal), np.sqrt(np.add.reduceat(power, firsts)) + 1e-150)


@dataclass(frozen=True)
class Block:
    """`sections` in a row. The gain that is named `fixed` is 1, since another part already sets the scale."""

    number: int
    sections: tuple[Section, ...]
    fixed: str | None

    @property
    def steady(self) -> str:
        """The name of its steady gain."""
        return f"k{self.number}"

    @property
    def gains(self) -> list[str]:
        """The names of all its gains, from the steady one to that of the direct feedthrough."""
        return [self.steady, *self.rates]

    @property
    def rates(self) -> dict[str, str]:
        """Its sections' rates, by the names of their gains."""
        return {name: rate for section in reversed(self.sections) for name, rate in section.rates.items()}

    def write(self, sheet: Sheet, signal: str) -> str:
        for section in self.sections:
            signal = section.write(sheet, signal)
        taps = [signal, *self.rates.values()]
        terms = [
            tap if name == self.fixed else sheet.optional(name, f"{name}*{tap}")
            for name, tap in reversed(list(zip(self.gains, taps, strict=True)))
        ]
        return summed(reversed(terms)) or f"0*{signal}"

    def columns(self, poles: Sequence[Poles], s: np.ndarray) -> np.ndarray:
        """(gains, points): the transfer function that each of the `gains` multiplies."""
        passed, rates = np.ones_like(s), []
        for each in poles:
            passed = passed * each.response(s)
            rates.append([passed * s ** (n + 1) for n in range(each.order)])
        return np.array([passed, *(rate for own in reversed(rates) for rate in own)])

    def response(self, values: Mapping[str, float], s: np.ndarray) -> np.ndarray:
        """Its transfer function, without the forces. A gain that has no value is zero."""
        gains = [1.0 if name == self.fixed else values.get(name, 0.0) for name in self.gains]
        return np.array(gains) @ self.columns([section.poles(values) for section in self.sections], s)

    def matched(self, poles: Sequence[Poles], target: np.ndarray, spectrum: Spectrum) -> "Match":
        """The gains that bring it nearest to the `target` response, under an input of this spectrum."""
        columns = self.columns(poles, spectrum.s) * spectrum.amplitudes
        sizes, wanted = np.linalg.norm(columns, axis=1), target * spectrum.amplitudes
        rows = np.hstack([columns.real, columns.imag]).T / sizes
        shares = np.linalg.lstsq(rows, np.append(wanted.real, wanted.imag), rcond=1e-8)[0]
        gains, whole = shares / sizes, float(np.linalg.norm(wanted)) or 1.0
        fixed, factor = None, 1.0
        if self.fixed:
            leading = 0 if abs(shares[0]) >= LEAST_STEADY_SHARE * whole else int(np.abs(shares).argmax())
            fixed, factor = self.gains[leading], float(gains[leading]) or 1.0
        starts = {
            name: Guess(float(gain / factor), float(whole / size / abs(factor)))
            for name, gain, size in zip(self.gains, gains, sizes, strict=True)
        }
        return Match(replace(self, fixed=fixed), starts, factor, gains @ columns / spectrum.amplitudes)

    def forces(self) -> Iterator[Element]:
        return (force for section in self.sections for force in section.forces)


class Match(NamedTuple):
    """A `block` with the `starts` of its gains. `factor` times that block has the `response`."""

    block: Block
    starts: dict[str, Guess]
    factor: float
    response: np.ndarray
