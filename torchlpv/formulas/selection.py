"""The way from a `Result` to its formula."""

from collections.abc import Mapping

import torch

from torchlpv.formulas.detected import Detected
from torchlpv.formulas.formula import Formula
from torchlpv.formulas.in_y.selection import formula_in_y
from torchlpv.formulas.written.selection import written_formula
from torchlpv.inference.gaussian import plain_breakdowns
from torchlpv.model import Model
from torchlpv.model.estimates import Estimate
from torchlpv.model.state_model import StateModel


@torch.no_grad()
@plain_breakdowns()
def find_formula(model: Model, detected: Detected | None, given: Mapping[str, Estimate]) -> Formula:
    """The formula of a result's `model`. `given` has the parameters that the user named."""
    if isinstance(model, StateModel):
        return written_formula(model, detected, given)
    return formula_in_y(model, detected, given)
