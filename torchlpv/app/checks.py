"""Checks of the configuration's values, made before torch loads so that a slip is refused at once."""

import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig, OmegaConf

from torchlpv.app.arguments import PERTURBATION_GROUP
from torchlpv.app.groups import option_keys
from torchlpv.app.refusals import SEE_HELP, nearest
from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.variables import MAX_DERIVATIVE

SIMULATION_GROUPS = ("system", "experiment", "excitation", "perturbation", "noise")
SECTIONS = ("model", "data", "estimator", "solver", *SIMULATION_GROUPS)
_ABSENT = object()


@dataclass(frozen=True)
class Rule:
    """What a value may be, in words and as a test."""

    words: str
    accepts: Callable[[Any], bool]

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(f"{self.words}, or {other.words}", lambda x: self.accepts(x) or other.accepts(x))


def one_of(*options: str) -> Rule:
    return Rule(" or ".join(options), lambda x: isinstance(x, str) and x in options)


def whole(least: float = -math.inf, most: float = math.inf) -> Rule:
    span = f" from {least} to {most}" if most < math.inf else f" from {least} up" if least > -math.inf else ""
    return Rule(f"a whole number{span}", lambda x: type(x) is int and least <= x <= most)


def list_of(rule: Rule, words: str) -> Rule:
    return Rule(words, lambda x: isinstance(x, list) and bool(x) and all(map(rule.accepts, x)))


NULL = Rule("null", lambda x: x is None)
AUTO = one_of("auto")
FLAG = Rule("true or false", lambda x: isinstance(x, bool))
NUMBER = Rule("a number", lambda x: type(x) in (int, float) and math.isfinite(x))
POSITIVE = Rule("a number above zero", lambda x: NUMBER.accepts(x) and x > 0)
NOT_NEGATIVE = Rule("a number from zero up", lambda x: NUMBER.accepts(x) and x >= 0)
NUMBERS = list_of(NUMBER, "a list of numbers")
TABLE = Rule("a table such as {y:1.5,u:2}", lambda x: isinstance(x, dict))
BY_NAME = Rule(TABLE.words, lambda x: TABLE.accepts(x) and all(map(POSITIVE.accepts, x.values())))
BAND = POSITIVE | Rule("[low,high] in Hz", lambda x: NUMBERS.accepts(x) and len(x) == 2 and 0 <= x[0] < x[1])
PATH = Rule("a path", lambda x: isinstance(x, str) and bool(x))
PATHS = PATH | list_of(PATH, "a list of paths")
CHANNEL = Rule("a channel's name or position", lambda x: type(x) in (str, int) and x != "")
DEVICE = Rule(
    "a device such as cpu or cuda:0",
    lambda x: isinstance(x, str) and bool(re.fullmatch(r"(cpu|cuda|xpu|mps)(:\d+)?", x)),
)
DERIVATIVE = whole(0, MAX_DERIVATIVE)
SECONDS = Rule("seconds from zero up", NOT_NEGATIVE.accepts)
SECONDS_BY_NAME = Rule(
    "a table such as {u2:0.3}", lambda x: TABLE.accepts(x) and all(map(SECONDS.accepts, x.values()))
)
REPAIRS = Rule(
    "a list of any of spikes, wraps and rest, such as [wraps], or [] for none",
    lambda x: isinstance(x, list) and all(map(one_of("spikes", "wraps", "rest").accepts, x)),
)
TERMS = Rule("terms such as '-k*sin(y) + 3*u'", lambda x: type(x) is str)
TERMS_BY_OUTPUT = Rule(
    "a table of them by output, such as {y1:-k*y1}",
    lambda x: (
        isinstance(x, dict | list)
        and all(map((TERMS | NULL).accepts, x.values() if isinstance(x, dict) else x))
    ),
)
VARIABLES = Rule(
    "a list of variables, such as [du,d2u]",
    lambda x: all(type(name) is str for name in (x if isinstance(x, list) else [x])),
)
VARIABLES_BY_OUTPUT = Rule(
    "a table of them by output, such as {y1:[u]}",
    lambda x: TABLE.accepts(x) and all(map(VARIABLES.accepts, x.values())),
)
STARTS = Rule(
    "a table such as {tau:100,k:-2}", lambda x: TABLE.accepts(x) and all(map(NUMBER.accepts, x.values()))
)
ENDS = Rule(
    "[lowest,highest]",
    lambda x: isinstance(x, list) and len(x) == 2 and all(type(end) in (int, float, type(None)) for end in x),
)
BOUNDS = Rule(
    "a table such as {tau:[0,null],k:[1,5]}",
    lambda x: TABLE.accepts(x) and all(map(ENDS.accepts, x.values())),
)

_SIGNAL = {"rms": POSITIVE, "offset": NUMBER, "frequency": POSITIVE, "band": BAND}
# A key that is not here must keep the type of its default.
RULES: dict[str, Rule] = {
    "seed": whole(0),
    "device": DEVICE | NULL,
    "settings": PATH | NULL,
    "model.na": DERIVATIVE | list_of(DERIVATIVE, "a list with one for each output") | AUTO | NULL,
    "model.nb": DERIVATIVE | NULL,
    "model.min_effect": Rule("a share from 0 to below 1", lambda x: NOT_NEGATIVE.accepts(x) and x < 1),
    "model.hold": FLAG | AUTO,
    "model.delay": SECONDS | list_of(SECONDS, "a list with one for each input") | SECONDS_BY_NAME | AUTO,
    "model.repairs": REPAIRS,
    "model.known": TERMS | TERMS_BY_OUTPUT | NULL,
    "model.absent": VARIABLES | VARIABLES_BY_OUTPUT | NULL,
    "model.linear": VARIABLES | VARIABLES_BY_OUTPUT | NULL,
    "model.scheduling": VARIABLES | NULL,
    "model.formula": FLAG,
    "model.equations": PATH,
    "model.start": STARTS | NULL,
    "model.bounds": BOUNDS | NULL,
    "model.per_record": Rule("a list of parameters, such as [offset]", VARIABLES.accepts) | NULL,
    "data.count": whole(1),
    "data.path": PATHS,
    "data.baseline": PATHS,
    "data.perturbed": PATHS,
    "data.mirrored": PATHS | NULL,
    "data.input": CHANNEL | list_of(CHANNEL, "a list of them") | NULL,
    "data.output": CHANNEL | list_of(CHANNEL, "a list of them"),
    "data.run": CHANNEL | NULL,
    "data.time": CHANNEL | Rule("false", lambda x: x is False) | NULL,
    "data.time_unit": Rule("a unit such as ms", PATH.accepts) | NULL,
    "data.decimal": one_of(".", ",") | NULL,
    "data.encoding": Rule("a name such as cp1252", PATH.accepts) | NULL,
    "data.fs": POSITIVE | NULL,
    "data.cutoff": POSITIVE | NULL,
    "data.period": POSITIVE | NULL,
    "data.start": whole() | NULL,
    "data.stop": whole() | NULL,
    "experiment.kind": one_of("pair", "lab", "record"),
    "experiment.fs": POSITIVE | AUTO,
    "experiment.samples": whole(4) | AUTO,
    "experiment.settle": NOT_NEGATIVE | AUTO,
    "experiment.initial": NUMBERS | AUTO,
    "experiment.mirrored": FLAG | AUTO,
    "experiment.hold": FLAG | AUTO,
    **{f"{group}.{key}": rule | AUTO for group in SIMULATION_GROUPS[2:4] for key, rule in _SIGNAL.items()},
    **{f"{group}.phases": one_of("random", "schroeder") for group in SIMULATION_GROUPS[2:4]},
    **{f"{group}.period": POSITIVE | NULL for group in SIMULATION_GROUPS[2:4]},
    "noise.snr": NUMBER | AUTO | NULL,
    "noise.input_snr": NUMBER | NULL,
    "noise.coloured": FLAG | AUTO,
    "noise.on_baseline": FLAG | AUTO,
    "estimator.band": POSITIVE | NULL,
    "estimator.transient_degree": whole(-1) | NULL,
    "estimator.scales": BY_NAME | NULL,
    "estimator.lengthscales": BY_NAME | POSITIVE | NUMBERS | NULL,
    "estimator.noise": one_of("known") | TABLE | NULL,
    "estimator.order_penalties": NUMBERS | POSITIVE | NULL,
    "estimator.scheduling_penalties": NUMBERS | POSITIVE | NULL,
    "estimator.nodes": whole(1) | TABLE,
    "learn.lengthscales": POSITIVE | BY_NAME,
    "learn.selector": one_of("order", "scheduling", "combined"),
    "learn.loss": one_of("laplace", "held_out"),
    "learn.steps": whole(0),
    "model.path": PATHS,
    "export.path": PATHS,
    "export.fs": POSITIVE | NULL,
    "export.cutoff": POSITIVE | NULL,
    "compare.steps": whole(1) | NULL,
    "compare.initial": whole(0),
    "simulate.initial": whole(0),
    "runs": whole(1),
    "workers": whole(1) | NULL,
    "shard": whole(0) | NULL,
    "shards": whole(1),
    "study.dir": PATH | NULL,
    "design.fs": POSITIVE,
    "design.duration": POSITIVE,
    "design.band": BAND,
    "design.amplitude": POSITIVE,
    "design.offset": NUMBER,
    "design.share": POSITIVE,
    "design.frequency": POSITIVE | NULL,
    "design.inputs": whole(1),
}


def check(config: DictConfig, choices: Mapping[str, Any], overrides: Sequence[str]) -> None:
    """Refuse missing and mistyped values. `choices` is the option chosen in each group."""
    missing = sorted(OmegaConf.missing_keys(config))
    if missing:
        raise SettingError(f"This command needs {' '.join(f'{key}=…' for key in missing)} too. {SEE_HELP}")
    values = OmegaConf.to_container(config, resolve=True)
    for key in SECTIONS:
        if not isinstance(_lookup(values, key), dict):
            raise SettingError(
                f"{key} is a group of settings, which cannot be removed or replaced. {SEE_HELP}"
            )
    defaults = option_keys("", "config")
    for group, option in choices.items():
        defaults |= option_keys("perturbation" if group == PERTURBATION_GROUP else group, str(option))
    for key in dict.fromkeys([*RULES, *defaults]):
        value, rule = _lookup(values, key), RULES.get(key) or _like(defaults[key])
        if rule and value is not _ABSENT and not rule.accepts(value):
            raise SettingError(f"{key} is {'null' if value is None else repr(value)}. Give {rule.words}.")
    _check_use(config, {*RULES, *defaults}, overrides)
    if config.device is not None:
        _check_device(config.device)


def _check_device(name: str) -> None:
    import torch

    try:
        torch.zeros(1, dtype=torch.float64, device=name)
    except (AssertionError, RuntimeError, TypeError, ImportError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise SettingError(f"Cannot compute on device={name}: {reason}. Leave it out for the CPU.") from error


def _lookup(values: Any, key: str) -> Any:
    for part in key.split("."):
        if not isinstance(values, dict) or part not in values:
            return _ABSENT
        values = values[part]
    return values


def _like(default: object) -> Rule | None:
    if isinstance(default, bool):
        return FLAG
    if isinstance(default, int | float):
        return Rule("a number", (NUMBER | NUMBERS | NULL).accepts)
    return None


def _check_use(config: DictConfig, known: set[str], overrides: Sequence[str]) -> None:
    """Catch the overrides that would change nothing."""
    for override in overrides:
        key = override.split("=")[0].replace(PERTURBATION_GROUP, "perturbation")
        group = key.lstrip("+").split(".")[0]
        if group in SIMULATION_GROUPS and config.data.kind != "simulated":
            raise SettingError(
                f"{key} describes a simulation, and this data comes from files. Leave it out. "
                "To tell the detector about the noise, use estimator.noise."
            )
        built = isinstance(config.get(group), DictConfig) and "_target_" in config[group]
        if key.startswith("+") and not built and key.lstrip("+") not in known:
            message = f"torchlpv does not read {key.lstrip('+')}.{nearest(key.lstrip('+'), known)}"
            warnings.warn(message, TorchLPVWarning, stacklevel=1)
