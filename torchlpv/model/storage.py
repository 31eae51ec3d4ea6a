"""A model as one safetensors file: its arrays as tensors, and the rest as JSON in the file's metadata."""

import hashlib
import json
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
import torch

from torchlpv.data import Label
from torchlpv.errors import DataError
from torchlpv.files import atomic_path
from torchlpv.model import stored_equations, stored_terms
from torchlpv.model.disturbance import Disturbance, from_metadata, metadata_of
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.parameters import Parameters
from torchlpv.model.weighted_terms import array
from torchlpv.variables import Variables

# Format 2 adds dead times, several outputs and new kinds of terms, and format 3 holds state equations. A
# model is written in the earliest format that holds it, so that earlier releases read what they can.
MODEL_FORMAT = 3
CONTENT = "torchlpv model"
TENSORS = ("weights", "spread", "centre", "scale", "lower", "upper")


def require_sound(definition: Parameters | FittedEquations) -> None:
    if fault := _fault(definition):
        raise DataError(f"The model cannot be saved, because {fault}. Fit it again.")


def write(
    definition: Parameters | FittedEquations, disturbance: Disturbance | None, path: str | PathLike[str]
) -> None:
    """The definition must have passed `require_sound`."""
    if isinstance(definition, Parameters):
        content, arrays = _describe(definition), {name: array(getattr(definition, name)) for name in TENSORS}
    else:
        content, arrays = stored_equations.describe(definition)
    arrays = {name: np.ascontiguousarray(values) for name, values in arrays.items()}
    description = json.dumps(content)
    metadata = {
        "content": CONTENT,
        "format": str(_format_of(content)),
        "description": description,
        "sha256": _digest(description, arrays),
    }
    metadata |= metadata_of(disturbance, metadata["sha256"])
    with atomic_path(path) as scratch:
        scratch.write_bytes(safetensors.numpy.save(arrays, metadata))


def read(path: str | PathLike[str]) -> tuple[Parameters | FittedEquations, Disturbance | None]:
    path = Path(path)
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise DataError(f"{path} {cause}. Give a saved model, such as a run folder's model.safetensors.")
    try:
        with safetensors.safe_open(path, framework="numpy") as file:
            metadata = file.metadata() or {}
            _check_format(path, metadata)
            arrays = {name: file.get_tensor(name).copy() for name in TENSORS}
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}. Check its permissions.") from error
    except (safetensors.SafetensorError, TypeError, AttributeError) as error:
        raise DataError(
            f"{path} is damaged, or is no saved model ({error}). Give a whole file that Model.save wrote."
        ) from error
    description = metadata.get("description", "")
    if metadata.get("sha256") != _digest(description, arrays):
        raise _damaged(path, "its checksum does not match its content")
    try:
        content = json.loads(description)
        parameters = (
            stored_equations.rebuild(content, arrays) if "nodes" in content else _rebuild(content, arrays)
        )
        fault = _fault(parameters)
        disturbance = None if fault else from_metadata(metadata, *_states_and_outputs(parameters))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise _damaged(path, f"its description cannot be used: {error}") from error
    if fault:
        raise _damaged(path, fault)
    return parameters, disturbance


def _states_and_outputs(definition: Parameters | FittedEquations) -> tuple[int, int]:
    if isinstance(definition, Parameters):
        return definition.variables.states, definition.variables.outputs
    return definition.equations.order, len(definition.equations.outputs)


def _damaged(path: Path, cause: str) -> DataError:
    return DataError(f"{path} is damaged: {cause}. Copy it again, or save the model anew.")


def _check_format(path: Path, metadata: Mapping[str, str]) -> None:
    if metadata.get("content") != CONTENT:
        raise DataError(f"{path} holds no torchlpv model. Give a file that Model.save wrote.")
    version = metadata.get("format", "")
    if not version.isdecimal() or len(version) > 9 or int(version) < 1:
        raise _damaged(path, "it states no format")
    if int(version) > MODEL_FORMAT:
        raise DataError(
            f"{path} has format {version}, which is newer than this torchlpv reads (up to {MODEL_FORMAT}). "
            "Upgrade torchlpv."
        )


def _digest(description: str, arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(description.encode())
    for name in TENSORS:
        digest.update(f"{name} {arrays[name].dtype.name} {arrays[name].shape}".encode())
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def _format_of(description: Mapping[str, Any]) -> int:
    """The earliest format that holds all of it."""
    if "nodes" in description:
        return 3
    plain = all(map(stored_terms.in_first_format, description["terms"]))
    return 1 if plain and not {"delays", "outputs"} & set(description) else 2


def _describe(parameters: Parameters) -> dict[str, Any]:
    variables = parameters.variables
    outputs = [
        {"na": x.variables.na, "terms": len(x.terms), "target_scale": float(x.target_scale)}
        for x in parameters.equations
    ]
    return {
        **({"delays": list(variables.delays)} if variables.delays else {}),
        **({"outputs": outputs} if len(outputs) > 1 else {}),
        "variables": {"na": variables.na, "nb": variables.nb, "inputs": int(variables.inputs)},
        "terms": [stored_terms.describe(term) for term in parameters.terms],
        "target_scale": float(parameters.target_scale),
        "fs": float(parameters.fs),
        "band": float(parameters.band),
        "held": bool(parameters.held),
        "labels": {key: {"name": x.name, "unit": x.unit} for key, x in parameters.labels.items()},
    }


def _rebuild(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Parameters:
    sizes, outputs = description["variables"], description.get("outputs", ())
    delays, coupled = tuple(description.get("delays", ())), tuple(x["na"] for x in outputs)
    tensors: dict[str, Any] = {name: torch.from_numpy(values) for name, values in arrays.items()}
    return Parameters(
        variables=Variables(int(sizes["na"]), int(sizes["nb"]), int(sizes["inputs"]), delays, coupled),
        counts=tuple(int(x["terms"]) for x in outputs),
        target_scales=tuple(float(x["target_scale"]) for x in outputs),
        terms=tuple(map(stored_terms.rebuild, description["terms"])),
        target_scale=float(description["target_scale"]),
        fs=float(description["fs"]),
        band=float(description["band"]),
        held=bool(description["held"]),
        labels={key: Label(str(x["name"]), str(x["unit"])) for key, x in description["labels"].items()},
        **tensors,
    )


def _fault(parameters: Parameters | FittedEquations) -> str | None:
    """What makes the parts disagree. The compiled code checks no index, so it must never see such a model."""
    if isinstance(parameters, FittedEquations):
        return stored_equations.fault(parameters)
    count, size = len(parameters.variables), sum(term.size for term in parameters.terms)
    counts = parameters.counts or (len(parameters.terms),)
    if len(counts) != parameters.variables.outputs or min(counts) < 0 or sum(counts) != len(parameters.terms):
        return "it does not have one equation for each output"
    for term in parameters.terms:
        if list(term.variables) != sorted(set(term.variables) & set(range(count))):
            return "a term names variables that do not exist, or names them out of order"
        if not stored_terms.usable(term):
            return "a term has an impossible degree or number, or knots that do not increase"
    shapes = {"weights": (size,), "spread": (size, *parameters.spread.shape[-1:])}
    for name in TENSORS:
        values = getattr(parameters, name)
        if values.shape != shapes.get(name, (count,)):
            return f"the shape of `{name}` does not suit its terms and variables"
        if not values.isfinite().all():
            return f"`{name}` holds a missing or infinite value"
    scales = [*parameters.scale.tolist(), parameters.target_scale, *parameters.target_scales, parameters.fs]
    if parameters.variables.inputs < 0 or not all(0 < value < math.inf for value in scales):
        return "a scale, a count or the sample rate is not positive"
    return None
