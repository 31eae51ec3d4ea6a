"""The fitted f: its values and uncertainty, free runs, files and exports."""

from torchlpv.model.estimates import Estimate
from torchlpv.model.loading import load
from torchlpv.model.model import Model
from torchlpv.model.parameters import Parameters
from torchlpv.model.simulation.runs import DivergenceError, Run
from torchlpv.model.subfunction import LookupTable, Subfunction

__all__ = ["DivergenceError", "Estimate", "LookupTable", "Model", "Parameters", "Run", "Subfunction", "load"]
