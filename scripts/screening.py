"""How often screening finds the joins of runs, and how often it cuts or mends what it should not.

Every record is of a random plant of first or second order, with a cubic spring and its own input, speed,
dead time and noise. Only the screening runs, and no detection.

    python -m scripts.screening [--seed 20000] [--cases 400]
"""

import argparse
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from torchlpv.data import Record
from torchlpv.data.screening.screen import cut_at_joins, screen

INPUTS = ("none", "steps", "binary", "sines", "sweep", "pulses")
SUBSTEPS = 4


@dataclass(frozen=True)
class Plant:
    """Time is in samples. `speed` is the pole or the natural frequency. A first order has no `damping`."""

    speed: float
    damping: float | None
    cubic: float
    delay: int
    feedthrough: float
    drive: str
    noise: float
    dead_zone: float = 0.0

    def run(self, rng: np.random.Generator, samples: int, at_rest: bool = False) -> np.ndarray:
        """The columns u and y of one run, without noise."""
        u = excitation(rng, self.drive, samples, self.speed)
        y, dy = (0.0, 0.0) if at_rest else (rng.uniform(-1.5, 1.5), rng.uniform(-0.5, 0.5))
        late, out, step = np.r_[np.zeros(self.delay), u], [], self.speed / SUBSTEPS
        late = late - late.clip(-self.dead_zone, self.dead_zone)
        for force in late[:samples].tolist():
            out.append(y + self.feedthrough * force)
            for _ in range(SUBSTEPS):
                if self.damping is None:
                    # Implicit in the spring, so that a fast plant stays stable.
                    y = (y + step * force) / (1 + step * (1 + self.cubic * y * y))
                else:
                    dy += step * (force - y - self.cubic * y**3 - 2 * self.damping * dy)
                    y += step * dy
        return np.column_stack([u, out])

    def record(self, rng: np.random.Generator, table: np.ndarray, missing: float = 0.0) -> Record:
        u, y = table.T
        y = y + self.noise * y.std() * rng.normal(size=len(y))
        y[rng.random(len(y)) < missing] = np.nan
        return Record(None if self.drive == "none" else u, y, 1.0)


def random_plant(rng: np.random.Generator, drives: tuple[str, ...] = INPUTS) -> Plant:
    second_order = rng.random() < 0.5
    return Plant(
        speed=float(np.exp(rng.uniform(np.log(0.03), np.log(0.4)))),
        damping=rng.uniform(0.03, 0.9) if second_order else None,
        cubic=rng.uniform(0, 1),
        delay=int(rng.choice([0, rng.integers(1, 15)])),
        feedthrough=0.0,
        drive=str(rng.choice(drives)),
        noise=float(np.exp(rng.uniform(np.log(1e-3), np.log(3e-2)))),
    )


def excitation(rng: np.random.Generator, kind: str, samples: int, speed: float) -> np.ndarray:
    k = np.arange(samples)
    if kind in ("steps", "binary"):
        level = np.repeat(k, rng.integers(15, 70, samples) if rng.random() < 0.5 else rng.integers(15, 70))
        values = rng.uniform(-2, 2, samples) if kind == "steps" else rng.choice([-1.0, 1.0]) * (-1.0) ** k
        return values[level[:samples]]
    if kind == "sines":
        return sum(
            0.5 * np.sin(min(speed, 0.4) * rng.uniform(0.1, 1.5) * k + rng.uniform(0, 7)) for _ in range(6)
        )
    if kind == "sweep":
        return 1.5 * np.sin(min(speed, 0.4) * k**2 / samples)
    if kind == "pulses":
        return np.isin(k, rng.integers(0, samples, 1 + samples // 150)) * rng.uniform(3, 8, samples)
    return np.zeros(samples)


def joined(rng: np.random.Generator, equal: bool, at_rest: bool) -> Counter[str]:
    """Runs laid end to end. At a plain join, the output jumps by 10 % of its range and 25 times its noise."""
    plant = random_plant(rng, INPUTS[1:] if at_rest else INPUTS)
    count, length = int(rng.choice([2, 3, 5, 10, 30])), int(rng.choice([25, 40, 100, 300]))
    lengths = [length if equal else int(length * rng.uniform(0.8, 1.5)) for _ in range(count)]
    table = np.vstack([plant.run(rng, samples, at_rest) for samples in lengths])
    if not table[:, 1].any():
        return Counter()
    record, true = plant.record(rng, table), np.cumsum(lengths)[:-1]
    y = table[:, 1]
    plain = true[
        np.abs(y[true] - 2 * y[true - 1] + y[true - 2]) > max(0.1 * np.ptp(y), 25 * plant.noise * y.std())
    ]
    parts = cut_at_joins(record)
    cuts = np.cumsum([len(part) for part in parts])[:-1]
    return Counter(
        {
            "records with a plain join": int(plain.size > 0),
            "of them cut": int(plain.size > 0 and cuts.size > 0),
            "plain joins": len(plain),
            "of them found": int(np.isin(plain, cuts).sum()),
            "all joins": len(true),
            "of all found": int(np.isin(true, cuts).sum()),
            "cuts elsewhere": int(np.sum(~np.isin(cuts, true))),
            "unwrapped": int(any(screen(part).wraps for part in parts)),
        }
    )


def single(rng: np.random.Generator, plant: Plant, missing: float = 0.0) -> Counter[str]:
    """One sound run, of which nothing should be cut, unwrapped or set aside as a spike."""
    record = plant.record(rng, plant.run(rng, int(rng.choice([300, 1000, 2000]))), missing)
    found = screen(record)
    return Counter(
        {
            "records": 1,
            "cut": int(len(cut_at_joins(record)) > 1),
            "unwrapped": int(bool(found.wraps)),
            "with a false spike": int(any(part.reason == "spike" for part in found.excluded)),
        }
    )


def flawed(rng: np.random.Generator, flaw: str) -> Counter[str]:
    """One run with a fault that has its own repair, and is no join."""
    plant = random_plant(rng, ("steps", "sines", "sweep"))
    table = plant.run(rng, 1000)
    record = plant.record(rng, table, 0.05 * (rng.random() < 0.5))
    y, start = record.y.copy(), int(rng.integers(50, 900))
    if flaw == "wrap":
        y = (y * rng.uniform(3, 6) / np.ptp(table[:, 1]) + rng.uniform(-1, 1)) % (2 * np.pi)
    else:
        y[start : start + rng.integers(4, 60)] += (
            rng.choice([-1, 1]) * rng.uniform(0.5, 2) * np.ptp(table[:, 1])
        )
    record = replace(record, y=y)
    found = screen(record)
    mended = bool(found.wraps) if flaw == "wrap" else bool(np.isnan(found.record.y[start : start + 4]).all())
    return Counter({"records": 1, "mended": int(mended), "cut": int(len(cut_at_joins(record)) > 1)})


def fast(rng: np.random.Generator) -> Plant:
    """A plant whose output jumps with its input: by feedthrough, or since it settles within a sample."""
    plant = random_plant(rng, ("steps", "binary", "pulses"))
    plant = replace(plant, dead_zone=rng.choice([0, rng.uniform(0, 0.9)]))
    if rng.random() < 0.5:
        return replace(plant, feedthrough=rng.choice([-1, 1]) * rng.uniform(0.05, 1))
    return replace(plant, damping=None, speed=rng.uniform(0.7, 8))


def late_lag(rng: np.random.Generator) -> Plant:
    """A plant of first order with a dead time, whose output kinks well after each step and then settles."""
    plant = random_plant(rng, ("steps",))
    return replace(plant, damping=None, speed=rng.uniform(0.08, 0.5), delay=int(rng.integers(4, 15)))


STUDIES: dict[str, Callable[[np.random.Generator], Counter[str]]] = {
    "equal runs, joined": lambda rng: joined(rng, equal=True, at_rest=False),
    "unequal runs, joined": lambda rng: joined(rng, equal=False, at_rest=False),
    "unequal runs from rest, joined": lambda rng: joined(rng, equal=False, at_rest=True),
    "one run": lambda rng: single(rng, random_plant(rng)),
    "one run, 5 % missing": lambda rng: single(rng, random_plant(rng), 0.05),
    "steps into a late lag, 2 to 20 % missing": lambda rng: single(
        rng, late_lag(rng), rng.uniform(0.02, 0.2)
    ),
    "an output that jumps with the input": lambda rng: single(rng, fast(rng), 0.05 * (rng.random() < 0.5)),
    "a wrapped angle": lambda rng: flawed(rng, "wrap"),
    "a burst": lambda rng: flawed(rng, "burst"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--seed", type=int, default=20_000, help="the first seed; development used lower ones"
    )
    parser.add_argument("--cases", type=int, default=400, help="the records in each study")
    options = parser.parse_args()
    for number, (name, study) in enumerate(STUDIES.items()):
        totals = Counter[str]()
        for seed in range(options.seed, options.seed + options.cases):
            totals.update(study(np.random.default_rng([number, seed])))
        print(f"{name}: " + ", ".join(f"{what} {count:,}" for what, count in totals.items()), flush=True)


if __name__ == "__main__":
    main()
