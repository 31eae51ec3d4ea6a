"""The job that Hydra has launched, as a task is given it."""

from pathlib import Path
from typing import Any

from hydra.conf import HydraConf
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from torchlpv.app.arguments import PERTURBATION_GROUP
from torchlpv.app.folder import shown
from torchlpv.app.groups import CONF
from torchlpv.app.job import Job


def job_of(config: DictConfig, hydra: HydraConf) -> Job:
    runtime = _unresolved(hydra.runtime)
    origin, is_sweep = Path(runtime["cwd"]), hydra.mode == RunMode.MULTIRUN
    choices = {
        "perturbation" if group == PERTURBATION_GROUP else group: option
        for group, option in runtime["choices"].items()
        if not group.startswith("hydra/")
    }
    return Job(
        config,
        Path(runtime["output_dir"]),
        origin,
        _unresolved(hydra.overrides.task),
        sweep=origin / hydra.sweep.dir if is_sweep else None,
        number=hydra.job.num if is_sweep else 0,
        choices=choices,
        flags=_flags(hydra, origin),
    )


def config_folders(hydra: HydraConf, provider: str = "command-line") -> list[Path]:
    """The folders that Hydra takes configuration files from. By default that is the one of --config-dir."""
    sources = _unresolved(hydra.runtime.config_sources)
    return [Path(x["path"]) for x in sources if x["provider"] == provider and x["schema"] == "file"]


def _flags(hydra: HydraConf, origin: Path) -> list[str]:
    flags = []
    for folder in config_folders(hydra):
        flags += ["--config-dir", str(shown(folder, origin))]
    for folder in config_folders(hydra, "main"):
        if folder != CONF:
            flags += ["--config-path", str(folder)]
    if hydra.job.config_name != "config":
        flags += ["--config-name", str(hydra.job.config_name)]
    return flags


def _unresolved(node: Any) -> Any:
    """A node as dicts and lists. A path in it stays as it is, even where a folder's name holds ${...}."""
    return OmegaConf.to_container(node, resolve=False)
