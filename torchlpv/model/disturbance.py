"""The noise that acts on a model's plant, and how a model's file holds it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

# It is an entry of the file's metadata with a version and a checksum of its own. Releases that do not know it
# pass over it, so it does not raise the file's format.
DISTURBANCE_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Disturbance:
    """dx = f + w and y = h + v, where all entries of w and v are white and independent."""

    intensities: np.ndarray  # (states,): of w, in the state's unit squared per second
    variances: np.ndarray  # (outputs,): of v, in one sample


def metadata_of(disturbance: Disturbance | None, model_digest: str) -> dict[str, str]:
    """The entries that hold it. Their checksum ties it to the model's own."""
    if disturbance is None:
        return {}
    numbers = {"intensities": disturbance.intensities.tolist(), "variances": disturbance.variances.tolist()}
    text = json.dumps({"format": DISTURBANCE_FORMAT, **numbers})
    return {"disturbance": text, "disturbance_sha256": _digest(text, model_digest)}


def from_metadata(metadata: Mapping[str, str], states: int, outputs: int) -> Disturbance | None:
    """None if the file has none, or one of a later format. Raises ValueError if it is damaged."""
    if "disturbance" not in metadata:
        return None
    text = metadata["disturbance"]
    if metadata.get("disturbance_sha256") != _digest(text, metadata["sha256"]):
        raise ValueError("its disturbance does not match its checksum")
    content = json.loads(text)
    if content["format"] > DISTURBANCE_FORMAT:
        return None
    intensities, variances = (np.array(content[key], float) for key in ("intensities", "variances"))
    if intensities.shape != (states,) or variances.shape != (outputs,):
        raise ValueError("its disturbance does not suit its states and outputs")
    if not (
        np.isfinite([*intensities, *variances]).all() and (intensities >= 0).all() and (variances > 0).all()
    ):
        raise ValueError("its disturbance holds an impossible variance")
    return Disturbance(intensities, variances)


def _digest(text: str, model_digest: str) -> str:
    return hashlib.sha256((model_digest + text).encode()).hexdigest()
