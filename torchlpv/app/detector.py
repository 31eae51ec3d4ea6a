"""The detection that `estimator`, `kernel`, `solver`, `model` and `settings` describe."""

import inspect
import json
import warnings
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from torchlpv.app.building import build, locate, plain
from torchlpv.app.job import Job
from torchlpv.equations.periods import noise_from_periods
from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.estimators.learning.learned import SETTINGS_FORMAT, StandardLengthscales
from torchlpv.estimators.learning.objectives import SelectorPlan, require_gradients
from torchlpv.estimators.learning.own_parameters import restore
from torchlpv.progress import Progress, silent

if TYPE_CHECKING:
    from torchlpv.detection.result import Result
    from torchlpv.simulation import Simulation


@dataclass(frozen=True)
class Detector:
    """An estimator's function with its keyword arguments. It can be sent to another process."""

    function: Callable[..., "Result"]
    arguments: dict[str, Any]

    def __call__(self, data: Any, simulation: "Simulation | None", progress: Progress = silent) -> "Result":
        """`simulation` is read only for `estimator.noise=known`."""
        arguments = dict(self.arguments)
        if "progress" in inspect.signature(self.function).parameters:
            arguments["progress"] = progress
        if isinstance(arguments.get("noise"), str):
            from torchlpv.studies.noise import known_noise

            arguments["noise"] = known_noise(simulation) if simulation and simulation.deviations[0] else None
        return self.function(data, **arguments)

    def on_simulation(self, simulation: "Simulation") -> "Result":
        return self(simulation.data, simulation)


def build_detector(job: Job) -> Detector:
    config = job.config
    own = {key: value for key, value in plain(config.estimator).items() if value is not None}
    function = locate(own.pop("_target_"), "estimator")
    accepted = inspect.signature(function).parameters
    if (noise := _noise(job, own.pop("noise", None))) is not None:
        own["noise"] = noise
    learned = learned_settings(job)
    own = _applicable(learned["settings"], accepted) | {
        key: _argument(key, value) for key, value in own.items()
    }
    if config.task != "learn" and (plan := job.build("learn")):
        own["learn"] = plan
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in accepted.values())
    for key in own.keys() - accepted.keys() if not takes_any else ():
        raise SettingError(f"This estimator does not take {key}. It takes {', '.join(list(accepted)[1:])}.")
    na, nb = job.orders()
    shared = {
        "min_effect": config.model.min_effect,
        "hold": config.model.hold,
        "delay": plain(config.model.delay),
        "repairs": plain(config.model.repairs),
        **{key: plain(config.model[key]) for key in ("known", "absent", "linear", "scheduling")},
        "kernel": job.build("kernel"),
        "solver": job.build("solver"),
        "device": config.device,
        "seed": config.seed,
    }
    if "kernel" in learned:
        restore(shared["kernel"], learned["kernel"], config.settings)
    typed = {override.split("=")[0].removeprefix("model.").split(".")[0] for override in job.overrides}
    if isinstance(own.get("learn"), SelectorPlan):
        require_gradients(shared["solver"])
    unused = shared.keys() - accepted.keys() - {"seed"}
    if own.get("estimator") == "selectors":
        unused.add("min_effect")
    for key in sorted(typed & unused):
        warnings.warn(f"This estimator does not use {key}.", TorchLPVWarning, stacklevel=1)
    shared = {key: value for key, value in shared.items() if key in accepted and value is not None}
    return Detector(function, {"na": na, "nb": nb, **shared, **own})


def _applicable(learned: dict[str, Any], accepted: Container[str]) -> dict[str, Any]:
    """The learned settings as this estimator must read them. Learned penalties are those of a path."""
    settings = dict(learned)
    if isinstance(settings.get("lengthscales"), dict):
        settings["lengthscales"] = StandardLengthscales(settings["lengthscales"])
    for key in ("order_penalties", "scheduling_penalties"):
        if key in settings and key not in accepted and key.replace("ies", "y") in accepted:
            warnings.warn(f"This estimator does not use the learned {key}.", TorchLPVWarning, stacklevel=1)
            del settings[key]
    return settings


def _argument(key: str, value: Any) -> Any:
    if isinstance(value, dict) and "_target_" in value:
        return build(value, f"estimator.{key}")
    return value


def learned_settings(job: Job) -> dict[str, Any]:
    """What the `settings` file holds: the estimator's arguments as "settings", and perhaps a "kernel"."""
    if job.config.settings is None:
        return {"settings": {}}
    path = job.path(job.config.settings)
    remedy = "Give the settings.json that task=learn writes."
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError) as error:
        raise SettingError(
            f"Cannot read {path}: {getattr(error, 'strerror', 'it is no JSON')}. {remedy}"
        ) from error
    if not isinstance(content, dict) or type(content.get("format")) is not int:
        raise SettingError(f"{path} is no settings file. {remedy}")
    if content["format"] > SETTINGS_FORMAT:
        raise SettingError(
            f"{path} has format {content['format']}, which is newer than this torchlpv. Upgrade it."
        )
    if not isinstance(content.get("settings"), dict):
        raise SettingError(f"{path} holds no settings. {remedy}")
    return {key: content[key] for key in ("settings", "kernel") if key in content}


def _noise(job: Job, given: Any) -> Any:
    """A NoiseSpectrum, None to have it learned, or "known" for each simulation's own."""
    period = job.config.data.get("period")
    if period is not None:
        if isinstance(given, dict):
            raise SettingError("data.period and estimator.noise both give the noise. Leave one out.")
        return noise_from_periods(job.data(), period)
    if isinstance(given, dict):
        return build({"_target_": "torchlpv.equations.NoiseSpectrum", **given}, "estimator.noise")
    if given == "known" and job.config.data.kind != "simulated":
        if "estimator.noise=known" in job.overrides:
            raise SettingError(
                "Only a simulation's noise is known. Give its variance, as in estimator.noise={output:1e-4}, "
                "or data.period, or leave it out."
            )
        return None
    return given
