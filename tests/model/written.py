"""Models of written equations at known values, made without a fit."""

from dataclasses import replace

import numpy as np

from torchlpv.model.fitted import FittedEquations
from torchlpv.model.state_equations import Scales, StateEquations
from torchlpv.model.state_model import StateModel
from torchlpv.proposals.written.reading import read_equations

FS = 10.0
# Each parameter's standard deviation, as a share of its value.
UNCERTAINTY = 0.01


def state_model(text, outputs=1, inputs=1, held=False, scale=1.0, **values):
    """Every variable has that `scale`, which may be an array, and the data covered ten times as much."""
    written = read_equations(text, outputs, inputs)
    order = len(written.states)
    scale = np.ones(order + len(written.inputs) * (written.derivatives + 1)) * scale
    start = np.array([written.first_values.get(name, 0.0) for name in written.states])
    is_free = np.array([name not in written.first_values for name in written.states])
    scales = Scales(0 * scale, scale, scale[:order], np.ones(outputs), start, 10 * scale[:order] * is_free)
    equations = StateEquations(written.states, written.inputs, written.rates, written.outputs, scales, inputs)
    equations = replace(equations, derivatives=written.derivatives, parameters=written.parameters)
    theta = np.array([values[name] for name in written.parameters], float)
    spread = np.diag(UNCERTAINTY * theta)
    return StateModel(FittedEquations(equations, theta, spread, -10 * scale, 10 * scale, FS, held, {}, text))
