"""The models that a release stores, one for each kind of term, and the numbers that each must keep giving.

torchlpv is imported inside the functions, because `pin` first chooses the checkout that it comes from.
"""

from dataclasses import replace
from functools import partial
from math import sin, tanh

import numpy as np

# The length of each stored simulation, and how many of its first samples give the starting state.
SAMPLES, STATE = 200, 50
POINTS = 12
# The far points lie this many times as far from their mean as the data did, where the curves' tails act.
FAR = 4.0
# A covariance of higher rank than the first is stored with the second.
FULL_RANK, LOW_RANK = 32, 4
# The names under which `arguments_for` stores what a model is given.
ARGUMENTS = ("u", "initial", "points", "far points")


def simulated(system, kind="record", *, samples=1200, hold=False, snr=40.0):
    from torchlpv.simulation import Noise, simulate_example

    return simulate_example(system, kind, noise=Noise(snr), samples=samples, hold=hold)


def plant(function, order):
    from torchlpv.simulation import System, record_experiment

    return System(function, order, record=record_experiment(1.0, 0.5))


def detected(simulation, late=0, **settings):
    """The result and its model. The output of a `late` record follows its input by that many samples."""
    import torchlpv

    data, system = simulation.data, simulation.system
    if late:
        data = replace(data[:-late], u=data.u[late:])
    orders = {"na": list(system.variables.coupled) or system.na, "nb": 0}
    result = torchlpv.detect(data, **orders | settings)
    return result, result.model


def example(name, kind="record", hold=False, late=0, **settings):
    return detected(simulated(name, kind, hold=hold), late, **settings)


def own(function, order, late=0, hold=False, snr=40.0, **settings):
    return detected(simulated(plant(function, order), hold=hold, snr=snr), late, **settings)


def formula(detect):
    result, _ = detect()
    return result, result.formula().model


def as_held(detect):
    """The model of a smooth record, declared to take held inputs, whose steps then make the state jump."""
    result, model = detect()
    model.held = True
    return result, model


def compact(model):
    """The model with a covariance of low rank and about the same size. A surface's whole one takes 0.5 MB."""
    import torch

    spread = model.definition.spread
    if spread.shape[1] <= FULL_RANK:
        return model
    mixing = np.random.default_rng(0).normal(size=(spread.shape[1], LOW_RANK)) / np.sqrt(LOW_RANK)
    return type(model)(replace(model.definition, spread=spread @ torch.from_numpy(mixing)))


def free_response(functions, orders, initial):
    from torchlpv.simulation import Experiment, System

    return detected(
        simulated(System(functions, orders, record=Experiment(20.0, 1200, None, initial=initial)))
    )


def pendulum(y, dy, u):
    return -4 * sin(y) - 0.9 * dy + 1.5 * u


def dry_friction(y, dy, u):
    return -2 * y - 0.5 * dy - 0.3 * tanh(400 * dy) + 2 * u


# Every operation of a closed form, in a term that is too small to disturb the detection.
EVERY_OPERATION = (
    "0.001*(cos(y) + tan(0.1*y) + exp(0.2*u) + log(1 + y**2) + sinh(0.3*y) + cosh(0.2*y) + tanh(y)"
    " + arctan(u) + sqrt(2 + y**2) + abs(y) + saturation(2*y) + deadzone(u) + min(y, u) + max(y, 0.3)"
    " + u/(1 + y**2)**1.5)"
)

# Each gives a result, and the model to store.
MODELS = {
    "powers": partial(own, lambda y, dy, u: -y - 0.5 * y**3 - 0.5 * dy + u, 2, snr=25.0),
    "straight_tails": partial(own, lambda y, dy, u: -2 * y + 0.15 * y**3 - 0.8 * dy + 0.8 * u, 2),
    "splines": partial(example, "saturation"),
    "surface": partial(own, lambda y, u: -y - 0.6 * y * tanh(1.5 * u) + u, 1),
    "ridge": partial(own, lambda y, u: -0.4 * y + 1.5 * sin(u - y), 1),
    "friction_step": partial(own, dry_friction, 2),
    "input_rate": partial(example, "rate_feedthrough", nb=1),
    "held_feedthrough": partial(as_held, partial(own, lambda y, u, du: -y - y**3 + u + 0.5 * du, 1, nb=1)),
    "two_held_inputs": partial(example, "two_inputs", hold=True),
    "from_a_pair": partial(example, "duffing", "pair"),
    "formula": partial(formula, partial(own, pendulum, 2)),
    "formula_of_a_ridge": partial(formula, partial(own, lambda y, u: -0.4 * y + 1.5 * sin(u - y), 1)),
    "known": partial(own, lambda y, dy, u: pendulum(y, dy, u) - 0.2 * dy**3, 2, known="-k*sin(w*y) + 1.5*u"),
    "known_sign": partial(own, dry_friction, 2, known="-c*sign(dy)"),
    "known_operations": partial(own, lambda y, u: -y + u, 1, known=EVERY_OPERATION),
    "known_in_two_outputs": partial(example, "two_masses", known={"y1": "2*k*y2", "y2": "3*k*y1"}),
    "dead_time": partial(example, "duffing", late=5),
    "held_dead_time": partial(own, lambda y, u: -y - 0.5 * y**3 + u, 1, late=4, hold=True),
    "two_outputs": partial(example, "two_masses"),
    "two_outputs_late": partial(example, "two_masses", late=4),
    "linear": partial(own, lambda y, dy, u: -2 * y - dy + 2 * u + 0.7, 2, late=3, na="auto"),
    "no_input": partial(free_response, lambda y, dy: -y - 0.5 * y**3 - 0.08 * dy, 2, [2.0, 0.0]),
    "two_outputs_no_input": partial(
        free_response, [lambda y1, y2: y1 - y1 * y2, lambda y1, y2: 0.6 * y1 * y2 - y2], [1, 1], [3.0, 0.5]
    ),
}


def arguments_for(result):
    """An input and the first outputs from the data, and points within and beyond the data."""
    record = result.records[0]
    points = result.trajectory[:: len(result.trajectory) // POINTS]
    middle = points.mean(axis=0)
    given = {"initial": record.y[:STATE], "points": points, "far points": middle + FAR * (points - middle)}
    return given if record.u is None else given | {"u": record.u[:SAMPLES]}


def numbers_of(model, given):
    """What a model gives for the `ARGUMENTS`. The earliest release has no far points."""
    numbers = estimates_at(model, given["points"])
    run = partial(model.run, given["u"]) if "u" in given else partial(model.run, samples=SAMPLES)
    states = [i for i, name in enumerate(model.variables.names) if "y" in name]
    numbers["simulation"] = run(initial=given["initial"]).y
    numbers["simulation from a state"] = run(state=given["points"][0, states]).y
    if "far points" in given:
        numbers |= {f"far {name}": x for name, x in estimates_at(model, given["far points"]).items()}
        numbers["reference"] = np.array(list(model.reference.values()))
        if "u" in given:
            numbers["simulation from rest"] = run().y
    return numbers


def estimates_at(model, points):
    """The values and deviations of f, of its first and second derivatives, and of each subfunction."""
    estimates = {"f": model.evaluate(points), "coefficients": model.coefficients(points)}
    estimates["hessian"] = model.hessian(points)
    for name, part in model.subfunctions.items():
        estimates[name] = part.evaluate(*(points[:, model.variables.names.index(x)] for x in part.variables))
    numbers = {f"{name} value": x.value for name, x in estimates.items()}
    return numbers | {f"{name} deviation": x.deviation for name, x in estimates.items()}
