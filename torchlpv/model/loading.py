"""Opening a saved model."""

from os import PathLike

import torch

from torchlpv.model import storage
from torchlpv.model.model import Model
from torchlpv.model.parameters import Parameters
from torchlpv.model.state_model import StateModel


def load(path: str | PathLike[str], *, device: str | torch.device | None = None) -> Model:
    """Read a file that `Model.save` wrote. Nothing in it is run as code."""
    definition, disturbance = storage.read(path)
    model = Model(definition) if isinstance(definition, Parameters) else StateModel(definition)
    model._disturbance = disturbance
    return model.to(device)
