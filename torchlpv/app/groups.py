"""Where the configuration is, and which choices it offers."""

from pathlib import Path

from omegaconf import OmegaConf

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds conf/ inside the package, and a checkout beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def groups() -> dict[str, list[str]]:
    """Each group's options."""
    folders = (folder for folder in sorted(CONF.iterdir()) if folder.is_dir() and folder.name != "hydra")
    found = {folder.name: sorted(file.stem for file in folder.glob("*.yaml")) for folder in folders}
    return found | {"perturbation": found["excitation"]}


def option_keys(group: str, option: str) -> dict[str, object]:
    """The keys that one of our YAML files sets, with their values."""
    file = CONF / ("excitation" if group == "perturbation" else group) / f"{option}.yaml"
    if not file.is_file():
        return {}
    text = file.read_text(encoding="utf-8")
    content = OmegaConf.to_container(OmegaConf.create(text))
    assert isinstance(content, dict)
    keys: dict[str, object] = {}
    for parent in content.pop("defaults", ()):
        keys |= option_keys(group, parent) if isinstance(parent, str) else {}
    content.pop("hydra", None)
    return keys | flatten(content, "" if "@package _global_" in text else group)


def flatten(content: object, prefix: str = "") -> dict[str, object]:
    """Nested dicts as one, with dotted keys."""
    if not isinstance(content, dict):
        return {prefix: content}
    flat: dict[str, object] = {}
    for key, value in content.items():
        flat |= flatten(value, f"{prefix}.{key}" if prefix else str(key))
    return flat
