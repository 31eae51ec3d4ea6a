"""The example systems by name, and their data in one call."""

import pkgutil
from dataclasses import replace
from importlib import import_module
from typing import Any, Literal

from torchlpv.data import Pair, Record
from torchlpv.errors import SettingError
from torchlpv.simulation import systems
from torchlpv.simulation.excitations import Multisine
from torchlpv.simulation.experiment import Experiment, amplitude
from torchlpv.simulation.noise import Noise
from torchlpv.simulation.run import Simulation, simulate
from torchlpv.simulation.system import System

Kind = Literal["pair", "lab", "record"]

NOISES = {
    "pair": Noise(25.0, coloured=True),
    "lab": Noise(30.0, on_baseline=True),
    "record": Noise(40.0),
}
# The RMS of a perturbation that real instruments can resolve, over the large input's amplitude.
LAB_SHARE = 0.03


def system_names(coupled: bool = False) -> tuple[str, ...]:
    """The example systems with one output, or the `coupled` ones. `van_der_pol` is the paper's."""
    modules = pkgutil.iter_modules(import_module(_package(coupled)).__path__)
    return tuple(sorted(module.name for module in modules if not module.ispkg))


def get_system(name: str) -> System:
    names = (*system_names(), *system_names(coupled=True))
    if name not in names:
        raise SettingError(f"There is no example system {name!r}. Choose from {', '.join(names)}.")
    return import_module(f"{_package(name not in system_names())}.{name}").SYSTEM


def _package(coupled: bool) -> str:
    return systems.__name__ + ".coupled" * coupled


def default_experiment(system: System, kind: Kind) -> Experiment:
    """The system's own experiment of that kind."""
    if kind not in NOISES:
        raise SettingError(f"There is no experiment {kind!r}. Choose from {', '.join(NOISES)}.")
    experiment = system.record if kind == "record" else system.pair
    if experiment is None:
        raise SettingError(f"This system has no default {kind} experiment. Give it one, or choose another.")
    if kind == "lab":
        perturbation = Multisine(LAB_SHARE * amplitude(experiment.excitation), (0.0, experiment.top))
        return replace(experiment, perturbation=perturbation, mirrored=True)
    return experiment


def simulate_example(
    system: str | System = "van_der_pol",
    kind: Kind = "pair",
    *,
    seed: int = 0,
    noise: Noise | None = None,
    **changes: Any,
) -> Simulation:
    """Run a system's own experiment, with `changes` to its fields, such as `samples=2000`.

    A `pair` has a perturbation of 0.1 % and coloured noise at 25 dB. A `lab` pair has one of 3 %, mirrored,
    and white noise at 30 dB on all three records. A `record` is broadband, with white noise at 40 dB.
    """
    system = get_system(system) if isinstance(system, str) else system
    experiment = replace(default_experiment(system, kind), **changes)
    return simulate(system, experiment, noise or NOISES[kind], seed)


def example(
    system: str | System = "van_der_pol",
    kind: Kind = "pair",
    *,
    seed: int = 0,
    noise: Noise | None = None,
    **changes: Any,
) -> Pair | Record:
    """The data of `simulate_example`. With no arguments, it is the paper's pair."""
    return simulate_example(system, kind, seed=seed, noise=noise, **changes).data
