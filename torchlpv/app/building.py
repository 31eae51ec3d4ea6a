"""Objects from the configuration's `_target_` nodes."""

import sys
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import OmegaConf

from torchlpv.errors import SettingError, TorchLPVError


def plain(node: Any) -> Any:
    """A node of the configuration as dicts and lists."""
    return OmegaConf.to_container(node, resolve=True) if OmegaConf.is_config(node) else node


def offer_modules(folder: Path) -> None:
    """Let `_target_` name the user's modules in `folder`, which never hide an installed one."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def build(node: Any, key: str, **arguments: Any) -> Any:
    """Call the node's `_target_`. `key` is its place in the configuration, for messages."""
    try:
        return instantiate(node, _convert_="all", **arguments)
    except InstantiationException as error:
        cause = _root(error)
        if isinstance(cause, TorchLPVError):
            raise cause from None
        raise SettingError(f"Cannot build {key}: {_describe(cause)}. Check its _target_ and keys.") from error


def locate(target: Any, key: str) -> Any:
    """The object with that dotted name."""
    from pkgutil import resolve_name

    try:
        return resolve_name(str(target))
    except TorchLPVError:
        raise
    except Exception as error:  # Importing the user's module can raise anything.
        raise SettingError(
            f"Cannot load {key}._target_={target}: {_describe(error)}. Give module.name, such as "
            "plant.equation for a function in plant.py in the current folder."
        ) from error


def _root(error: BaseException) -> BaseException:
    while error.__cause__ is not None and not isinstance(error, TorchLPVError):
        error = error.__cause__
    return error


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).strip().rstrip('.')}"
