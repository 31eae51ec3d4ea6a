"""One model of every kind: those that the latest release stored, and small fits of state equations."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import torchlpv
from scripts.catalogue.grey_boxes import DEVELOPMENT, REPORTING

STORED = Path(__file__).parents[2] / "tests" / "release" / "8051956"
RELEASED = (
    *(
        "straight_tails",
        "splines",
        "surface",
        "ridge",
        "friction_step",
        "held_feedthrough",
        "two_held_inputs",
    ),
    *("formula_of_a_ridge", "known_sign", "known_operations", "two_outputs_late", "two_outputs_no_input"),
)
# A curve of a hidden state, stiff kinetics, a static map, and two inputs of which one is late.
GREY_BOXES = ("cell", "dimer", "magnet_pull", "mixer")
KINDS = (*RELEASED, *GREY_BOXES, "echo")
SAMPLES = 150


@cache
def model_of(kind):
    if kind in RELEASED:
        return torchlpv.load(STORED / f"{kind}.safetensors")
    if kind == "echo":
        return _echo()
    box = replace((DEVELOPMENT | REPORTING)[kind], samples=300)
    with warnings.catch_warnings(action="ignore"):
        return torchlpv.fit(box.equations, box.trial(0).records, start=box.truth, hold=True).model


def _echo():
    """Its second input acts after two dead times and at once, and its first not at all."""
    generator = np.random.default_rng(0)
    u = np.repeat(generator.normal(size=(40, 2)), 5, axis=0)
    record = torchlpv.Record(u, np.convolve(u[:, 1], 0.8 ** np.arange(30))[:200], 10.0)
    equations = "dx = u2(t - 0.25) - 0.5*u2(t - 0.42) - x - 0.1*x**3\ny = k*x + u2 + 0.3*u2(t - 0.1)"
    with warnings.catch_warnings(action="ignore"):
        return torchlpv.fit(equations, record, hold=True).model


def steps_for(model, reach):
    """(SAMPLES, inputs): random steps over the data's range, or over `reach` times that."""
    fitted = model._fitted()
    equations, generator = fitted.equations, np.random.default_rng(1)
    u = np.repeat(generator.uniform(-0.5, 0.5, (SAMPLES // 10, equations.columns)), 10, axis=0)
    for column, j in {
        x.column: j for x, j in zip(equations.inputs, equations.input_levels, strict=True)
    }.items():
        low, high = fitted.lower[j], fitted.upper[j]
        # An input that was never negative, such as a flow, goes beyond its range only upwards.
        middle = low + reach * (high - low) / 2 if low >= 0 else (low + high) / 2
        u[:, column] = middle + reach * (high - low) * u[:, column]
    return u
