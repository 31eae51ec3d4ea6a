"""Hydra's complaints about a command line, in plain words."""

import difflib
import re
from collections.abc import Iterable, Sequence

from hydra.errors import MissingConfigException, OverrideParseException

from torchlpv.app.arguments import PERTURBATION_GROUP
from torchlpv.app.groups import groups, option_keys

LAUNCHER_EXTRAS = {"joblib": "joblib", "submitit_local": "submitit", "submitit_slurm": "submitit"}
SEE_HELP = "Add --help to the command to list its settings."


def explain(error: Exception, overrides: Sequence[str]) -> str:
    """What is wrong with `overrides`, which Hydra refused with `error`."""
    text = str(error).strip()
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot understand {error.override!r}. Write key=value, with a list as [1,2] and a table as "
            "{y:1,u:2}. Text with special characters goes in two pairs of quotes: \"key='a (b)'\"."
        )
    if isinstance(error, MissingConfigException) and "/" in (error.missing_cfg_file or ""):
        group, option = str(error.missing_cfg_file).rsplit("/", 1)
        if group == "hydra/launcher" and option in LAUNCHER_EXTRAS:
            extra = LAUNCHER_EXTRAS[option]
            return f'The {option} launcher is an extra. In a clone, install it with pip install ".[{extra}]".'
        options = sorted({*groups().get(group, ()), *(error.options or ())})
        choices = f" Choose from {', '.join(options)}." if options else ""
        return f"There is no {group} {option!r}.{nearest(option, options)}{choices}"
    if found := re.search(r"Could not override '([^']+)'", text):
        return _unknown_key(found[1], overrides)
    if found := re.search(r"Ambiguous value for argument '([^=]+)=(.*)'", text):
        return (
            f"{found[1]}={found[2]} holds a comma. Write a decimal with a point, and a list as [{found[2]}]. "
            "Add --multirun for one run with each value."
        )
    return f"{text.splitlines()[0].rstrip('.')}. {SEE_HELP}"


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the most similar of `known`, if any is similar."""
    by_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_case, n=1, cutoff=0.7)
    return f" Did you mean {by_case[close[0]]}?" if close else ""


def _unknown_key(key: str, overrides: Sequence[str]) -> str:
    homes, group = _homes(), key.partition(".")[0]
    typed = dict(word.replace(PERTURBATION_GROUP, "perturbation").partition("=")[::2] for word in overrides)
    if group != key and group in groups() and typed.get(group) not in (None, *groups()[group]):
        return f"The file of {group}={typed[group]} does not set {key}. To add it, write +{key}."
    if key in homes:
        return f"{key} does not apply to this command. It goes with {', '.join(homes[key])}."
    endings = [name for name in homes if name.rsplit(".", 1)[-1] == key.rsplit(".", 1)[-1]]
    hint = nearest(key, [*homes, *groups()]) if "." in key or not endings else ""
    if not hint and endings:
        hint = f" Did you mean {' or '.join(endings[:4])}?"
    if not hint and key.startswith("system.") and "system=custom" in overrides:
        hint = f" To set an argument of your function, write +{key}."
    return f"There is no setting {key.replace(PERTURBATION_GROUP, 'perturbation')}.{hint} {SEE_HELP}"


def _homes() -> dict[str, list[str]]:
    """For each key, the choices that bring it."""
    homes: dict[str, list[str]] = {key: ["the default configuration"] for key in option_keys("", "config")}
    for group, options in groups().items():
        if group == "sweep":  # A ready experiment only changes keys that its task brings.
            continue
        for option in options:
            for key in option_keys(group, option):
                homes.setdefault(key, []).append(f"{group}={option}")
    return homes | {"learn": ["task=learn", "estimator=selectors"]}
