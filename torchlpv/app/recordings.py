"""The data that `data=record`, `data=pair` and `data=smoothed` name."""

import glob
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from torchlpv.app.building import plain
from torchlpv.data import Contents, Pair, Record, read_channels, read_record, read_runs
from torchlpv.data.reading.runs import runs_of
from torchlpv.errors import DataError, SettingError

ROLES = ("baseline", "perturbed", "mirrored")
_OPTIONAL = ("fs", "start", "stop", "time", "time_unit", "decimal", "encoding")


def read_options(config: DictConfig) -> dict[str, Any]:
    """The arguments of `read_record` that the `data` node sets."""
    channels = {key: plain(config[key]) for key in ("input", "output") if config[key] != "auto"}
    return channels | {key: config[key] for key in _OPTIONAL if config[key] is not None}


def read_data(config: DictConfig, resolve: Callable[[str], Path]) -> list[Record] | list[Pair]:
    """Every record or pair of the `data` node. `resolve` turns the user's text into a path."""
    if config.kind == "record":
        return _records(config, files(config.path, resolve))
    if config.kind == "smoothed":
        from torchlpv.equations.splitting import split_record

        return [split_record(each, config.cutoff) for each in _records(config, files(config.path, resolve))]
    paths = {role: files(config[role], resolve) for role in ROLES if config[role] is not None}
    counts = {role: len(found) for role, found in paths.items()}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{count} in data.{role}" for role, count in counts.items())
        raise SettingError(f"The numbers of files differ: {listed}. Give one of each for every pair.")
    trios, options = zip(*paths.values(), strict=True), read_options(config)
    return [Pair(*(read_record(path, **options) for path in trio)) for trio in trios]


def read_contents(config: DictConfig, path: Path) -> list[Contents]:
    """Every channel of a file, or of each run in it if the `data` node has a `run`."""
    contents = read_channels(path, decimal=config.decimal, encoding=config.encoding)
    return [contents] if config.get("run") is None else runs_of(contents, config.run)


def _records(config: DictConfig, paths: list[Path]) -> list[Record]:
    """A record for each file, or for each run in it. Files that share a name are named with their folders."""
    options, names = read_options(config), Counter(path.name for path in paths)
    records = []
    for path in paths:
        if config.run is None:
            found = [read_record(path, **options)]
        else:
            found = read_runs(path, run=config.run, **options)
        folder = f"{path.parent.name}/" if names[path.name] > 1 else ""
        records += [replace(record, name=folder + record.name) for record in found]
    return records


def files(given: Any, resolve: Callable[[str], Path]) -> list[Path]:
    """The files that a path, a pattern or a list of either names."""
    found = []
    for text in [given] if isinstance(given, str) else given:
        path = resolve(text)
        if not re.search(r"[*?]", text) or glob.glob(glob.escape(str(path))):  # noqa: PTH207
            found.append(path)
            continue
        matches = glob.glob(str(path).replace("[", "[[]"))  # noqa: PTH207
        if not matches:
            raise DataError(f"No file matches {text}. Check the pattern, which starts from {Path.cwd()}.")
        found += [resolve(match) for match in sorted(matches, key=_natural)]
    return found


def _natural(name: str) -> list[Any]:
    """Sorts run2 before run10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]
