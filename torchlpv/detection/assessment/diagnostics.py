"""Checks of the data and the fit, in plain words."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import torch
from scipy.stats import kstwo

from torchlpv.data import Record, clipping
from torchlpv.detection.result import Decision, Diagnostic, Validation
from torchlpv.detection.search.effect_size import OutputMetric
from torchlpv.detection.search.expansion import (
    Expansion,
)
from torchlpv.equations import Equation
from torchlpv.structure import Structure
from torchlpv.variables import Variables
from torchlpv.wording import percent

# Shares of the output that a free run misses beyond the white noise: a poor fit, and one that proves nothing.
POOR, WORTHLESS = 0.15, 0.6
# A free run's error counts up to this many times the residual. More is an integrator's drift, or chaos.
DRIFT = 8.0
# The residual is called coloured below this probability, and its size off beyond this factor in variance.
COLOURED, MISJUDGED = 1e-3, 3.0
# Segments whose weighted residuals differ by this factor in variance do not share one model and one noise.
UNEVEN = 25.0
# Signals that are correlated beyond this carry the same information.
ALIKE = 0.999
# The input must hold this share of its power in no fewer bins than there are variables.
EXCITED_SHARE = 0.99


def check_residual(metric: OutputMetric, expansion: Expansion) -> Diagnostic:
    """Bartlett's test of the output's residual, and whether the noise model accounts for what is there."""
    weighting, equation = metric.weighting, metric.weighting.equation
    residual, weighted = metric.residual(expansion), weighting.residual(expansion)
    size = float(residual.norm()) / metric.output
    # Whitening is triangular, so each row still stands for its own frequency.
    bins = [np.r_[0 : s.bins + 1, 1 : s.bins + 1][-s.size :] / s.samples for s in equation.segments]
    power = residual.square().cpu().numpy()[np.argsort(np.concatenate(bins), kind="stable")]
    gap = np.abs(np.cumsum(power) / max(power.sum(), 1e-300) - np.linspace(0, 1, len(power))).max()
    white = kstwo.sf(gap, len(power) // 2) > COLOURED
    found = f"The output's residual is {percent(size)} of the output, and {'white' if white else 'coloured'}"
    ratio = float(weighted.square().mean())
    if weighting.noise.given and not 1 / MISJUDGED < ratio < MISJUDGED:
        cause = (
            "The noise is understated, or the model misses something"
            if ratio > 1
            else "The noise is overstated"
        )
        message = (
            f"{found}. Its variance is {ratio:.2g} times what the given noise predicts. "
            f"{cause}, so the margins are off."
        )
        return Diagnostic("residual", True, message, size)
    variances = [float(part.square().mean()) for part in weighted.split([s.size for s in equation.segments])]
    if max(variances) > UNEVEN * float(np.median(variances)) and size > 0.01:
        message = (
            f"{found}. It is far larger in one stretch than elsewhere: "
            "look for a spike, a dropout or a change in the system."
        )
        return Diagnostic("residual", True, message, size)
    return Diagnostic(
        "residual",
        False,
        f"{found}." if white else f"{found}: noise or misfit, which the weights allow for.",
        size,
    )


def check_free_run(validation: Validation | None) -> Diagnostic:
    if validation is None:
        return Diagnostic(
            "free run", True, "The data is too short to hold any out, so the model is not validated."
        )
    linear = validation.linear_error
    beside = (
        "the best linear model diverges"
        if linear is None
        else f"the best linear model misses {percent(linear)}"
    )
    if validation.error is None:
        return Diagnostic(
            "free run", True, f"On held-out samples the model diverges in a free run; {beside}."
        )
    message = f"On held-out samples a free run misses {percent(validation.error)} of the output; {beside}."
    behind = validation.error > max(POOR, 1.5 * (1.0 if linear is None else linear)) or validation.error > 1
    advice = " Check the model on fresh data before relying on long runs." if behind else ""
    return Diagnostic("free run", behind, message + advice, validation.error)


def check_fit(validation: Validation | None, residual: float, equation: Equation) -> tuple[Diagnostic, bool]:
    """The verdict on the fit, and whether it is so poor that no decision can be certain.

    An integrator drifts in a long free run, so that counts only if the residual within segments is large too.
    """
    missed = residual if validation is None else validation.error
    # A pair's free run is compared with the filtered output, which holds only part of the noise.
    passed = min(2.5 * equation.band / equation.fs, 1.0)
    signal, floor = float((equation.signals[:, 0] * equation.scale[0]).var()), equation.floors[0]
    white = (
        floor / (signal + floor * (1 - passed)) if equation.directions is None else floor * passed / signal
    )
    missed = 1.0 if missed is None else missed
    beyond = max(missed**2 - white, 0.0) ** 0.5
    advice = (
        "The system may lie outside the model class (hidden states, hysteresis, a delay, an overflow), the "
        "order may be wrong, or the noise may be that large. Try na='auto', and check the channels."
    )
    poor = min(beyond, DRIFT * residual) > POOR
    if min(missed, DRIFT * residual) > WORTHLESS or (poor and beyond > WORTHLESS):
        message = f"The fit is too poor for its structure to be believed. {advice}"
        return Diagnostic("fit", True, message, beyond), True
    if poor:
        message = f"The fit is poor, so treat the structure with caution. {advice}"
        return Diagnostic("fit", True, message, beyond), False
    return Diagnostic("fit", False, "The model fits well enough for its structure to be read.", beyond), False


def check_excitation(equation: Equation) -> list[Diagnostic]:
    """Too few frequencies in an input leave its derivatives, and the output's, nearly dependent."""
    found, variables = [], equation.variables
    for j, (signal, order) in enumerate(variables.layout):
        if not signal or order:
            continue
        values = equation.signals[:, j]
        power = (
            torch.fft.rfft((values - values.mean()) * values.new_tensor(np.hanning(len(values))))
            .abs()
            .square()
        )
        strongest = power.sort(descending=True).values.cumsum(0)
        # The window spreads one tone over about three bins.
        tones = round((int(torch.searchsorted(strongest, EXCITED_SHARE * strongest[-1])) + 1) / 3)
        what = ("The input " if equation.directions is None else "The perturbation of ") + variables.names[j]
        if values.max() == values.min():
            found.append(
                Diagnostic("excitation", True, f"{what} never varies, so its effect is unknown.", 0.0)
            )
        elif 2 * tones < len(variables) + 1:
            count = f"about {max(tones, 1)} frequenc{'y' if tones < 2 else 'ies'}"
            message = f"{what} holds {count}, which is poor excitation. Use a multisine, a chirp or noise."
            found.append(Diagnostic("excitation", True, message, float(max(tones, 1))))
    return (
        found or [Diagnostic("excitation", False, "The input holds enough frequencies.")][: variables.inputs]
    )


def check_confusion(equation: Equation, decisions: Sequence[Decision]) -> Diagnostic:
    names = equation.variables.names
    correlation = torch.corrcoef(equation.signals.T).reshape(len(names), -1).nan_to_num().abs()
    sure = {d.variables[0] for d in decisions if d.question == "present" and d.certain}
    alike = [
        f"{names[i]} from {names[j]}"
        for i, j in combinations(range(len(names)), 2)
        if correlation[i, j] > ALIKE and not sure >= {names[i], names[j]}
    ]
    if alike:
        message = (
            f"The data cannot tell {', or '.join(alike)}: they move together. "
            "Excite more frequencies, or each input apart."
        )
        return Diagnostic("confounding", True, message)
    return Diagnostic("confounding", False, "No variable of the model moves in step with another.")


def check_order(structure: Structure, variables: Variables) -> list[Diagnostic]:
    """The derivative of a true equation is true too, and is what too high an order finds."""
    kept = [
        layout
        for name, layout in zip(variables.names, variables.layout, strict=True)
        if name not in structure.dropped
    ]
    orders = [order for signal, order in kept if signal]
    if not variables.na or not orders or min(orders) == 0:
        return []
    message = (
        "The input enters only through its derivatives, so this may be the derivative of a simpler equation. "
        "Try a lower na, or na='auto'."
    )
    return [Diagnostic("order", True, message)]


def check_clipping(records: Sequence[Record]) -> list[Diagnostic]:
    found = []
    for record in records:
        for key, values in record.signals.items():
            if share := clipping(values):
                effect = (
                    "which no smooth f describes"
                    if key == "y"
                    else "which is harmless only if the system saw it so"
                )
                message = f"{record.describe(key)} is clipped for {percent(share)} of its samples, {effect}."
                found.append(Diagnostic("clipping", True, message, share))
    return found or [Diagnostic("clipping", False, "No signal is clipped.")]
