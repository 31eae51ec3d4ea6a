"""Find the structure of a nonlinear system's differential equation from its recordings.

Names load on first use, so that the command starts without torch.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "DataError": "errors",
    "DivergenceError": "model",
    "Formula": "formulas",
    "Label": "data",
    "MissingExtraError": "errors",
    "Model": "model",
    "NoiseSpectrum": "equations",
    "Pair": "data",
    "Record": "data",
    "Result": "detection",
    "SettingError": "errors",
    "SolverError": "errors",
    "Structure": "structure",
    "TorchLPVError": "errors",
    "TorchLPVWarning": "errors",
    "compare": "studies.comparison",
    "detect": "detection",
    "fit": "detection",
    "identify": "detection",
    "load": "model",
    "read_record": "data",
    "read_runs": "data",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'torchlpv' has no attribute {name!r}")
    return getattr(import_module(f"torchlpv.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
