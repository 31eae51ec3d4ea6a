"""Models whose f is known in closed form."""

import numpy as np
import torch

from torchlpv.bases import Power, Spline, Term
from torchlpv.expressions.machine_code import compile_values
from torchlpv.expressions.parser import read
from torchlpv.model import Model, Parameters
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.parameters import coupled
from torchlpv.model.state_equations import Input, Scales, StateEquations
from torchlpv.model.state_model import StateModel
from torchlpv.model.weighted_terms import fitted_equations
from torchlpv.variables import Variables, derivative_name


def monomial(variables, *names):
    """The product of the named variables, which may repeat."""
    indices = sorted(variables.index(name) for name in set(names))
    return Term(tuple(Power(i, names.count(variables.names[i])) for i in indices))


def fitted(function, variables, terms, *, reach=3.0, noise=1e-3, fs=20.0, target_scale=2.5, **more):
    """The least-squares fit of `terms` to function(**variables), in shifted and scaled coordinates."""
    count = len(variables)
    centre, scale = torch.linspace(0.1, -0.2, count).double(), torch.linspace(0.8, 1.3, count).double()
    generator = torch.Generator().manual_seed(0)
    points = reach * (2 * torch.rand(3000, count, generator=generator, dtype=torch.float64) - 1)
    basis = torch.cat([term.basis((points - centre) / scale) for term in terms], dim=1)
    values = torch.as_tensor(function(**dict(zip(variables.names, points.numpy().T, strict=True))))
    values = values / target_scale
    inverse = torch.linalg.pinv(basis, rtol=1e-10)
    spread = noise * torch.linalg.qr(inverse.T).R.T
    box = torch.full((count,), reach).double()
    return Model(
        Parameters(
            variables,
            tuple(terms),
            inverse @ values,
            spread,
            centre,
            scale,
            target_scale,
            -box,
            box,
            fs,
            2.0,
            **more,
        )
    )


def affine(variables, *names):
    return [Term(), *(monomial(variables, name) for name in names)]


def linear(slopes, na=1, nb=2, inputs=1, constant=0.0, delays=(), **more):
    """f = constant + Σ slopes[name] × name."""
    return _linear(slopes, Variables(na, nb, inputs, delays), constant, **more)


def linear_system(equations, highest, nb=1, inputs=1, delays=(), **more):
    """The same with several outputs, from each one's slopes."""
    variables = Variables(highest[0], nb, inputs, delays, highest)
    return system(_linear(x, variables.of_output(i), 0.0, **more) for i, x in enumerate(equations))


def system(models):
    return Model(coupled([model.definition for model in models]))


def _linear(slopes, variables, constant, **more):
    def function(**p):
        return constant + sum(slope * p[name] for name, slope in slopes.items())

    return fitted(function, variables, affine(variables, *slopes), **more)


def duffing(cubic=-0.5, inputs=1, delays=(), **more):
    """d2y = −y + cubic y³ − 0.3 dy + u, exactly."""
    variables = Variables(1, 2, inputs, delays)
    terms = affine(variables, "y", "dy", *["u"][:inputs]) + [monomial(variables, *["y"] * n) for n in (2, 3)]
    return fitted(lambda y, dy, u=0, **_: -y + cubic * y**3 - 0.3 * dy + u, variables, terms, **more)


def motor_f(y1, y2, dy2, u, **_):
    return -2 * y1 - dy2 + 2 * u - 0.1 * u**3, y1 + 0.3 * y1 * y2 - 1.5 * y2 - 0.7 * dy2 + 0.2


def motor(delay=0.0, **more):
    """A first-order and a second-order output that drive each other, exactly `motor_f`."""
    first = Variables(0, 1, 1, (delay,), (0, 1))
    second = first.of_output(1)
    current = affine(first, "y1", "dy2", "u") + [monomial(first, *["u"] * n) for n in (2, 3)]
    angle = [*affine(second, "y1", "y2", "dy2"), monomial(second, "y1", "y2")]
    return system(
        [
            fitted(lambda **p: motor_f(**p)[0], first, current, **more),
            fitted(lambda **p: motor_f(**p)[1], second, angle, target_scale=0.7, **more),
        ]
    )


def van_der_pol_f(y, dy, u, d2u, **_):
    return -y + 0.5 * (1 - y * y) * dy + 2 * u + np.sin(2 * u) + 0.2 * d2u


def van_der_pol(reach=4.0, **more):
    """The paper's example, with a product of splines for f1 and a spline for f2."""
    variables = Variables(1, 3)
    coarse, fine = (tuple(np.linspace(-1.3 * reach, 1.3 * reach, n).tolist()) for n in (4, 60))
    terms = [
        Term((Spline(0, coarse), Spline(1, coarse))),
        Term((Spline(2, fine),)),
        monomial(variables, "d2u"),
    ]
    return fitted(van_der_pol_f, variables, terms, reach=reach, **more)


def machine_code(model):
    """The model's first f at one point, as the integrator computes it."""
    fitted = fitted_equations(model.definition)
    return lambda point: compile_values(fitted.equations.functions)(point, fitted.values)


def written(rates, outputs=("y",), inputs=("u",), derivatives=0, box=(-2.0, 2.0), delay=0.0, **parameters):
    """A model from each state's rate as text. Each parameter is given as (value, deviation)."""
    names = [*rates, *(derivative_name(name, n) for name in inputs for n in range(derivatives + 1))]
    order, count, listed = len(rates), len(names), list(parameters)
    scales = Scales(
        np.full(count, np.mean(box)),
        np.ones(count),
        np.ones(order),
        np.ones(len(outputs)),
        np.zeros(order),
        np.ones(order),
    )
    equations = StateEquations(
        tuple(rates),
        tuple(Input(name, i, read(str(delay), names, listed)) for i, name in enumerate(inputs)),
        tuple(read(text, names, listed) for text in rates.values()),
        tuple(read(text, names, listed) for text in outputs),
        scales,
        len(inputs),
        derivatives,
        tuple(listed),
    )
    values, deviations = np.reshape(list(parameters.values()), (-1, 2)).astype(float).T
    lower, upper = (np.full(count, float(end)) for end in box)
    return StateModel(FittedEquations(equations, values, np.diag(deviations), lower, upper, 20.0, False))
