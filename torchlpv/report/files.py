"""What the files beside a report are for."""

from collections.abc import Collection, Mapping
from pathlib import Path

# What the command writes before the report.
RUN_FILES = {
    "model.safetensors": "The model, for torchlpv.load, task=simulate, task=compare and task=export.",
    "formula.safetensors": "The formula's model, which is used in the same ways.",
    "result.json": "The equation, the decisions, the diagnostics and the settings, for other programs.",
    "tensorboard": "The log of the run, for TensorBoard.",
}


def listed(folder: Path, figures: Collection[str], tables: Mapping[str, str]) -> dict[str, str]:
    """Each file's purpose, by its name. `tables` holds each table's subfunction, by the table's name."""
    found = {name: meaning for name, meaning in RUN_FILES.items() if (folder / name).exists()}
    found |= {f"tables/{name}.csv": f"{part} as a lookup table." for name, part in tables.items()}
    return found | {"figures": f"The figures as PNG: {', '.join(figures)}."}
