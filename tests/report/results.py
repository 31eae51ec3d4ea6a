"""Results to report on, made without a detection."""

import numpy as np

from tests.model import known
from torchlpv.data import Label, Record
from torchlpv.data.screening.screen import Exclusion
from torchlpv.detection.result import Decision, Diagnostic, MinorEffect, Result, SelectorStep, Validation

DECISIONS = (
    Decision("present", ("y",), True, 1234.5, 0.85, True, "d2y = f1(u)"),
    Decision("present", ("du",), False, 1.26, None, False, "d2y = f1(y, dy) + f2(u) + 0.0312 du"),
    Decision("nonlinear", ("d2u",), False, -40.0, 0.004, True, "d2y = f1(y, dy) + f2(u) + f3(d2u)"),
    Decision("interacts", ("y", "dy"), True, 88.0, 0.3, True, "d2y = f1(y) + f2(dy) + f3(u)"),
)


def bare(model, **fields):
    time = np.arange(200) / 10
    trajectory = 2 * np.sin(time[:, None] * np.linspace(1, 2, len(model.variables)) + 1)
    return Result(model, time, trajectory, **fields)


def full(model, words="The residual is not white."):
    time = np.arange(200) / 10
    y = np.sin(time)
    return bare(
        model,
        decisions=DECISIONS,
        minor_effects=(MinorEffect("d2u is nonlinear", 0.004),),
        diagnostics=(Diagnostic("whiteness", True, words), Diagnostic("clipping", False, "Nothing clips.")),
        validation=Validation(time, y, 1.02 * y, 0.7 * y, 0.02, 0.3),
        paths=tuple(SelectorStep("order", penalty, {"y": 50.0, "du": 3 / penalty}) for penalty in (1, 3, 10)),
        settings={
            "band": 2.0,
            "penalties": [1, 3],
            "lengthscales": {"y": 1.5},
            "kernel": None,
            "file": words,
        },
    )


def coupled():
    """A motor with a dead time, two held-out stretches in reverse order, and a record with flaws."""
    labels = {"y1": Label("current", "A"), "y2": Label("angle", "rad"), "u": Label("voltage", "V")}
    model, time = known.motor(0.206, labels=labels), 5 + np.arange(400) / 20
    u, y = np.sin(0.7 * time), np.column_stack([np.sin(time), 3 * np.cos(0.5 * time)])
    recorded = y.copy()
    recorded[[40, 90], 0], recorded[200:230, 1], recorded[300, 1] = [2.0, 50.0], np.nan, -9999
    held = np.r_[300:400, 50:250]
    measured = np.where(np.isnan(recorded), np.nan, y)[held]
    return bare(
        model,
        decisions=(
            Decision("present", ("dy2",), True, 4.0, 0.02, False, "dy1 = f1(u) - 2.00 y1", "y1"),
            Decision("delayed", ("u",), True, 310.0, 0.12, True, "dy1 = f1(u)", "y1"),
            Decision("interacts", ("y1", "y2"), True, 88.0, 0.3, True, "", "y2"),
        ),
        validation=Validation(time[held], measured, y[held] + [0.007, 0.1], 0.7 * y[held], 0.03, 0.3),
        excluded=(
            Exclusion(0, "y1", 40, 41, "spike"),
            Exclusion(0, "y1", 90, 91, "spike"),
            Exclusion(0, "y2", 200, 230, "missing"),
            Exclusion(0, "y2", 300, 301, "sentinel"),
        ),
        records=(Record(u, recorded, 20.0, "motor.csv", start_time=5.0),),
    )
