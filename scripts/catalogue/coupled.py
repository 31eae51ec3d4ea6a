"""Driven systems with several outputs.

Each system's `record` is a broadband experiment, and its `structures` are the truth.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import atan, exp, sin, sinh, sqrt, tanh

import numpy as np

from torchlpv.simulation import Experiment, System, get_system, record_experiment, simulate

Function = Callable[..., float]


def driven(equations: Sequence[tuple[int, Function, str]], record: Experiment) -> System:
    """A system from each output's order, function and blocks, such as "y1,y2 u"."""
    orders, functions, blocks = zip(*equations, strict=True)
    return System(
        functions, orders, [[x.split(",") for x in own.split()] for own in blocks], 1, record=record
    )


def root(level: float) -> float:
    return sqrt(max(level, 0.0))


DEVELOPMENT = {
    "two_masses": get_system("two_masses"),
    "cascaded_tanks": driven(
        [
            (1, lambda y1, u: -root(y1) + 1 + 0.85 * tanh(u), "y1 u"),
            (1, lambda y1, y2: 0.5 * y1 - 0.5 * y2 * abs(y2), "y2"),
        ],
        record_experiment(2.0, top=0.1, initial=[1, 1]),
    ),
    "motor_arm": driven(
        [
            (1, lambda y1, dy2, u: -2 * y1 - dy2 + 3 * tanh(u), "u"),
            (2, lambda y1, y2, dy2: y1 - 0.4 * y2 - sin(1.5 * y2) - 0.4 * dy2, "y2"),
        ],
        record_experiment(1.3, top=0.35),
    ),
    "predator_prey": driven(
        [
            (1, lambda y1, y2, u: 1.5 - 0.5 * y1 - y1 * y2 + u, "y1,y2"),
            (1, lambda y1, y2: 0.4 + 0.6 * y1 * y2 - y2, "y1,y2"),
        ],
        record_experiment(1.0, top=0.25, initial=[1, 1]),
    ),
    "three_rooms": driven(
        [
            (1, lambda y1, y2, u1: -0.6 * y1 - 0.4 * y1**3 + 0.5 * y2 + u1, "y1"),
            (1, lambda y1, y2, y3: 0.7 * y1 - 1.2 * y2 + 0.6 * y3, ""),
            (1, lambda y2, y3, u2: 0.5 * y2 - y3 + 1.5 * atan(1.5 * u2), "u2"),
        ],
        record_experiment(1.2, top=0.3),
    ),
}

REPORTING = {
    "neuron": driven(
        [
            (1, lambda y1, y2, u: 0.2 * y1 - y1**3 / 3 - y2 + u, "y1"),
            (1, lambda y1, y2: 0.6 * y1 - 0.6 * y2, ""),
        ],
        record_experiment(1.2, top=0.3),
    ),
    "reactor": driven(
        [
            (1, lambda y1, y2, u1: 1.5 - 0.6 * y1 - 0.9 * y1 * exp(0.7 * y2) + u1, "y1,y2"),
            (1, lambda y1, y2, u2: 0.6 * (y1 - 1) - y2 + u2, ""),
        ],
        record_experiment(1.0, top=0.25, initial=[1, 0]),
    ),
    "absorber": driven(
        [
            (2, lambda y1, dy1, y2, u: -2 * y1 - 0.3 * dy1 - 0.4 * dy1**3 + 0.8 * y2 + u, "dy1"),
            (2, lambda y1, y2, dy2: 1.5 * y1 - 0.8 * sinh(1.3 * y2) - 0.7 * dy2, "y2"),
        ],
        record_experiment(1.4, top=0.4),
    ),
    "hydraulic_ram": driven(
        [
            (1, lambda y1, u: -1.5 * y1 + 2 * u / sqrt(1 + u * u), "u"),
            (1, lambda y1, y2, dy3: 2 * y1 - 0.8 * y2 - dy3, ""),
            (2, lambda y2, y3, dy3: y2 - 0.7 * y3 - 0.5 * y3**3 - 0.7 * dy3, "y3"),
        ],
        record_experiment(1.5, top=0.3),
    ),
    "ring": driven(
        [
            (1, lambda y1, y4, u1: -y1 - 0.6 * y4 + u1, ""),
            (1, lambda y1, y2: 1.5 * tanh(1.5 * y1) - y2, "y1"),
            (2, lambda y2, y3, dy3, u2: y2 - 1.5 * y3 - 0.9 * dy3 + u2, ""),
            (1, lambda y3, y4: 1.5 * y3 - 0.6 * y4 - 0.5 * y4**3, "y4"),
        ],
        record_experiment(1.2, top=0.3),
    ),
}


def named(function: Function, names: Sequence[str]) -> Function:
    """The function, with these names for its positional arguments."""

    def renamed(*values: float) -> float:
        return function(*values)

    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in names]
    renamed.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return renamed


def block_effects(system: System, samples: int = 2048) -> dict[str, float]:
    """How far each block's output moves, as a share of its deviation, if the block is made a plane."""
    assert system.record and system.structures and isinstance(system.function, Sequence)
    experiment, variables, effects = replace(system.record, samples=samples), system.variables, {}
    points = simulate(system, experiment).trajectory
    for output, (name, structure) in enumerate(system.structures.items()):
        for block in structure.blocks:
            functions = list(system.function)
            functions[output] = _flattened(system, output, [variables.index(x) for x in block], points)
            plain = simulate(System(functions, system.order, nb=system.nb), experiment).trajectory
            y, other = (x[:, variables.levels[output]] for x in (points, plain))
            effects[f"f({', '.join(block)}) in {name}"] = float(np.std(other - y) / y.std())
    return effects


def _flattened(system: System, output: int, block: list[int], points: np.ndarray) -> Function:
    """One output's function, with the nearest plane along `points` in place of a block."""
    centre, rest = points[:, block].mean(axis=0), points.copy()
    rest[:, block] = centre
    part = (system.value(points) - system.value(rest))[:, output]
    slopes = np.linalg.lstsq(points[:, block] - centre, part - part.mean(), rcond=None)[0]
    places = [system.arguments.index(system.variables.names[j]) for j in block]

    def function(*given: float) -> float:
        values, plane = list(given), part.mean()
        for place, middle, slope in zip(places, centre, slopes, strict=True):
            values[place], plane = middle, plane + slope * (given[place] - middle)
        return system.positional(*values)[output] + plane

    return named(function, system.arguments)
