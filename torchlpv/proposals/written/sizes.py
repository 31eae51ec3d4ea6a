"""Orders of magnitude for what the user gave no start for, by balancing the equations' terms.

In a useful model the terms of a sum are of one size, a function's argument is of size 1, and a state's rate
is its size times the signals' frequency. In logarithms those are linear equations, as in dimensional
analysis.
"""

from math import log

import numpy as np

from torchlpv.expressions.graph import ZERO, Expression, nodes_of
from torchlpv.proposals.written.task import Task

# What is measured or given counts this many times as much as a balance of terms.
KNOWN = 10.0
# A dead time that is not given starts at this many radians of the outputs' typical frequency.
DEAD_TIME = 0.3


def balanced_sizes(task: Task) -> dict[str, float]:
    """A size for each variable, parameter and unknown function, by name. It is 1 where nothing fixes it."""
    written, layout = task.written, task.layout
    names = [*layout.names, *written.parameters, *(function.name for function in written.functions)]
    first = {"variable": 0, "parameter": len(layout.names), "spline": len(names) - len(written.functions)}
    # A logarithm is a row: its multiple of each name's, and then a constant. Each of `balances` should be 0.
    *unknowns, constant = np.eye(len(names) + 1)
    logarithms: dict[Expression, np.ndarray] = {}
    balances = [0 * constant]
    for node in nodes_of([*written.rates, *written.outputs, *(each.delay for each in written.inputs)]):
        given = [logarithms[argument] for argument in node.arguments if argument != ZERO]
        match node.operation:
            case "number":
                found = log(abs(node.value) or 1.0) * constant
            case "variable" | "parameter":
                found = unknowns[first[node.operation] + node.value]
            case "spline":
                found = unknowns[first["spline"] + node.value.first]
            case "multiply" | "divide":
                found = given[0] + given[-1] if node.operation == "multiply" else given[0] - given[-1]
            case "add" | "maximum" | "minimum":
                balances.append(given[0] - given[-1])
                found = (given[0] + given[-1]) / 2
            case "power" if node.arguments[1].operation == "number":
                found = node.arguments[1].value * given[0]
            case "power":
                balances.append(KNOWN * given[-1])
                found = given[0]
            case "sqrt" | "abs" | "sign":
                found = {"sqrt": 0.5, "abs": 1.0, "sign": 0.0}[node.operation] * given[0]
            case _:
                balances.append(given[0])
                found = 0 * constant
        logarithms[node] = found

    scales, frequency = layout.scales, log(task.frequency) * constant
    for j, rate in enumerate(written.rates):
        motion = unknowns[j] if j in layout.hidden else log(scales.scale[j]) * constant
        balances.append(logarithms[rate] - motion - frequency)
    for output, deviation in zip(written.outputs, scales.outputs, strict=True):
        balances.append(logarithms[output] - log(deviation) * constant)
    for each in written.inputs:
        if each.delay.operation != "number":
            balances.append(logarithms[each.delay] + frequency - log(DEAD_TIME) * constant)
    known = {name: abs(value) for name, value in {**task.start, **written.first_values}.items() if value}
    for j in set(range(len(layout.names))) - set(layout.hidden):
        known[names[j]] = float(np.hypot(scales.centre[j], scales.scale[j]))
    for name, size in known.items():
        weight = 1.0 if name in (names[j] for j in layout.hidden) else KNOWN
        balances.append(weight * (unknowns[names.index(name)] - log(size) * constant))
    rows = np.array(balances)
    sizes = np.exp(np.linalg.lstsq(rows[:, :-1], -rows[:, -1], rcond=None)[0].clip(-100, 100))
    return dict(zip(names, sizes.tolist(), strict=True))
