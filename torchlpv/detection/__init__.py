"""From recordings to a structure, the evidence for it, and its model."""

from torchlpv.detection.detector import detect
from torchlpv.detection.fitter import fit
from torchlpv.detection.identifier import identify
from torchlpv.detection.result import Decision, Diagnostic, MinorEffect, Result, SelectorStep, Validation

__all__ = [
    "Decision",
    "Diagnostic",
    "MinorEffect",
    "Result",
    "SelectorStep",
    "Validation",
    "detect",
    "fit",
    "identify",
]
