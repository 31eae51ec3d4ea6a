"""The simulation that `system`, `experiment`, `excitation`, `perturbation` and `noise` describe."""

import inspect
import re
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from typing import Any

from omegaconf import DictConfig

from torchlpv.app.building import build, locate, plain
from torchlpv.app.groups import option_keys
from torchlpv.errors import SettingError
from torchlpv.simulation import (
    Excitation,
    Experiment,
    Noise,
    Sine,
    System,
    pair_experiment,
    record_experiment,
)
from torchlpv.simulation.checks import positive
from torchlpv.simulation.examples import NOISES, Kind, default_experiment
from torchlpv.simulation.experiment import SINE_SHARE, listed

# A band that stands in for a sine lies between these multiples of its frequency.
BAND_AROUND = (0.5, 1.5)
# Where a free response starts, unless the user or the system says.
RELEASE = (1.0,)
# With no input to sustain it, a response is over in about this many samples.
FREE_SAMPLES = 512
# The arguments of an excitation that the system's own can supply.
AUTOMATIC = ("rms", "offset", "frequency", "band")
# An output or one of its derivatives: y, dy, d2y or dy1.
_OUTPUT = re.compile(r"(?P<d>d(?P<order>\d*))?y(?P<output>\d*)")


def build_setup(config: DictConfig) -> tuple[System, Experiment, Noise]:
    """The arguments of `simulate`, but for the seed."""
    system = _system(plain(config.system))
    changes = _given(plain(config.experiment))
    kind: Kind = changes.pop("kind")
    free = config.excitation.get("absent") or not system.variables.inputs
    kind = "record" if free or config.perturbation.get("absent") else kind
    own = default_experiment(system, kind)
    if free:
        at_rest = {"settle": 0.0, "initial": RELEASE, "samples": FREE_SAMPLES}
        changes = {"excitation": None, **(at_rest if own.excitation else {}), **changes}
    else:
        changes["excitation"] = _excitation(plain(config.excitation), own.excitation, "excitation")
    if kind != "record":
        changes["perturbation"] = _excitation(plain(config.perturbation), own.perturbation, "perturbation")
    elif set(_given(plain(config.perturbation))) - {"absent"}:
        raise SettingError(
            "One record has no perturbation. Set its input with excitation, or simulate a pair."
        )
    return system, _changed(own, changes, "experiment"), _changed(NOISES[kind], plain(config.noise), "noise")


def _given(node: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in node.items() if value != "auto"}


def _changed(value: Any, node: dict[str, Any], key: str) -> Any:
    """A dataclass with the fields that `node` gives."""
    changes, names = _given(node), [field.name for field in fields(value)]
    for name in changes.keys() - set(names):
        kind = type(value).__name__
        raise SettingError(f"{key}.{name} does not apply to this {kind}, which has {', '.join(names)}.")
    return replace(value, **changes)


def _system(node: dict[str, Any]) -> System:
    target = locate(node["_target_"], "system")
    if isinstance(target, System):
        return target
    several = isinstance(target, list | tuple)
    functions = list(target) if several else [target]
    if not functions or not all(map(callable, functions)):
        raise SettingError(
            f"system._target_={node['_target_']} is no function. "
            "Name a function, a list with one for each output, or a System."
        )
    if "order" not in node and not _orders(functions):
        system = build(node, "system")
        if not isinstance(system, System):
            raise SettingError(f"{node['_target_']} gives no System. For an equation, choose system=custom.")
        return system
    node = _completed(node, functions)
    described = {key: node[key] for key in ("order", "blocks", "nb", "delay") if key in node}
    constants = {key: x for key, x in node.items() if key not in (*described, "_target_", "rms", "top")}
    try:
        # A function's own argument named delay stays its own.
        if "delay" in described and any("delay" in inspect.signature(x).parameters for x in functions):
            constants["delay"] = described.pop("delay")
        bound = _bound(functions, constants)
    except (TypeError, ValueError) as error:
        raise SettingError(f"Cannot call {node['_target_']}: {error}. Check the system's keys.") from error
    rms, top = positive(node.get("rms"), "system.rms"), positive(node.get("top"), "system.top")
    return System(
        bound if several else bound[0],
        pair=pair_experiment(Sine(rms, SINE_SHARE * top), top),
        record=record_experiment(rms, top),
        **described,
    )


def _orders(functions: list[Any]) -> list[int]:
    """For each output, one more than its highest derivative among the functions' arguments.

    The list is empty if they take no output, and so are no equations.
    """
    orders: dict[int, int] = {}
    for function in functions:
        with suppress(TypeError, ValueError):  # Some built-in functions have no signature.
            for match in filter(None, map(_OUTPUT.fullmatch, inspect.signature(function).parameters)):
                derivative = int(match["order"] or 1) if match["d"] else 0
                output = int(match["output"] or 1)
                orders[output] = max(orders.get(output, 1), derivative + 1)
    return [orders.get(output, 1) for output in range(1, len(functions) + 1)] if orders else []


def _completed(node: dict[str, Any], functions: list[Any]) -> dict[str, Any]:
    """A user's own file for an equation, with whatever it leaves out: the order, and system=custom's keys."""
    defaults = {key.removeprefix("system."): x for key, x in option_keys("system", "custom").items()}
    if orders := _orders(functions):
        defaults["order"] = orders if len(orders) > 1 else orders[0]
    return defaults | node


def _bound(functions: list[Any], constants: dict[str, Any]) -> list[Any]:
    """Each function with the constants that it takes. One that none takes is an error."""
    signatures = [inspect.signature(function) for function in functions]
    strays = constants.keys() - {name for signature in signatures for name in signature.parameters}
    bound = []
    for function, signature in zip(functions, signatures, strict=True):
        own = {key: x for key, x in constants.items() if key in signature.parameters or key in strays}
        signature.bind_partial(**own)
        bound.append(partial(function, **own) if own else function)
    return bound


def _excitation(node: dict[str, Any], own: Any, key: str) -> list[Excitation]:
    """One excitation for each of the system's `own`, which supply whatever is `auto` or missing."""
    if "_target_" not in node:
        return [_changed(part, node, key) for part in listed(own)]
    node = dict.fromkeys(_required(locate(node["_target_"], key)) & set(AUTOMATIC), "auto") | node
    made = []
    for part in listed(own):
        low, high = part.band
        automatic = {
            "rms": part.rms,
            "offset": getattr(part, "offset", 0.0),
            "frequency": high if low == high else max(low, SINE_SHARE * high),
            "band": [share * high for share in BAND_AROUND] if low == high else [low, high],
        }
        made.append(build({k: automatic.get(k, x) if x == "auto" else x for k, x in node.items()}, key))
    return made


def _required(function: Any) -> set[str]:
    """The names of the arguments that have no default."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # Building it says what is wrong.
        return set()
    return {name for name, parameter in parameters.items() if parameter.default is parameter.empty}
