"""Example systems, excitations and noise, which together make Records and Pairs with a known truth."""

from torchlpv.simulation.design import Design, design_inputs
from torchlpv.simulation.examples import example, get_system, simulate_example, system_names
from torchlpv.simulation.excitations import Chirp, Excitation, FilteredNoise, Multisine, Sine
from torchlpv.simulation.experiment import Experiment, pair_experiment, record_experiment
from torchlpv.simulation.noise import Noise
from torchlpv.simulation.run import Simulation, simulate
from torchlpv.simulation.system import System

__all__ = [
    "Chirp",
    "Design",
    "Excitation",
    "Experiment",
    "FilteredNoise",
    "Multisine",
    "Noise",
    "Simulation",
    "Sine",
    "System",
    "design_inputs",
    "example",
    "get_system",
    "pair_experiment",
    "record_experiment",
    "simulate",
    "simulate_example",
    "system_names",
]
