"""Results as text, figures, HTML and TensorBoard logs. Names load on first use: text needs no matplotlib."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchlpv.report.figures.drawing import draw
    from torchlpv.report.folder import write_report
    from torchlpv.report.tensorboard import TensorBoardLog

__all__ = ["TensorBoardLog", "draw", "write_report"]
_HOMES = {"TensorBoardLog": "tensorboard", "draw": "figures.drawing", "write_report": "folder"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
