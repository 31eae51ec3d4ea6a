"""Which export a file's name asks for."""

from collections.abc import Callable
from pathlib import Path

from torchlpv.errors import SettingError
from torchlpv.model.export import c_source, fmu
from torchlpv.model.export.sampled import SampledSystem

# By the name's ending: a function (system, equations as text, path) → the paths that it wrote.
WRITERS = {".c": c_source.write, ".fmu": fmu.write}


def writer_for(path: Path) -> Callable[[SampledSystem, str, Path], list[Path]]:
    if path.suffix.lower() not in WRITERS:
        raise SettingError(
            f"Cannot export a model as {path.name!r}. End the name in {' or '.join(WRITERS)}. "
            "Model.save writes the file that torchlpv itself opens."
        )
    return WRITERS[path.suffix.lower()]
