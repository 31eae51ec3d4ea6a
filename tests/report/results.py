"""Results to report on, made without a detection."""

import numpy as np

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
