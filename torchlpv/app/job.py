"""What a task is given: its configuration, its data, its folder and the terminal."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig, OmegaConf

from torchlpv.app import terminal
from torchlpv.app.arguments import given_values
from torchlpv.app.building import build, plain
from torchlpv.app.checks import SIMULATION_GROUPS
from torchlpv.app.folder import shown, staged, write_json
from torchlpv.app.shell import tensorboard_hint
from torchlpv.errors import TorchLPVWarning
from torchlpv.progress import Event, Progress

if TYPE_CHECKING:
    from torchlpv.data import Pair, Record
    from torchlpv.report import TensorBoardLog
    from torchlpv.simulation import Experiment, Noise, Simulation, System

__all__ = ["Job", "write_json"]

# The highest candidate derivative for data from files: a second-order system.
DEFAULT_NA = 1
# Several simulated records take seeds this far apart, so that neighbouring seeds share none of them.
SEED_STRIDE = 2**48


@dataclass(eq=False)
class Job:
    """One run of one task. `origin` is where the user stands, and `overrides` is what they typed."""

    config: DictConfig
    folder: Path
    origin: Path = field(default_factory=Path.cwd)
    overrides: Sequence[str] = ()
    sweep: Path | None = None  # the folder of the whole sweep, if this job is part of one
    number: int = 0  # within that sweep
    choices: Mapping[str, str | None] = field(default_factory=dict)  # the option chosen in each group
    flags: Sequence[str] = ()  # those that another command needs to find the same configuration files
    _inputs: list[Path] = field(default_factory=list, init=False)

    def path(self, text: str) -> Path:
        """A file that the user named. No result will replace it."""
        path = Path(text) if Path.cwd() == self.origin else self.origin / text
        self._inputs.append(path)
        return path

    def data(self) -> "Record | Pair | list[Record] | list[Pair]":
        """The records or pairs, read or simulated. Only several come as a list."""
        return self._data[0] if len(self._data) == 1 else self._data

    def simulation(self) -> "Simulation | None":
        """The truth behind simulated data: that of the first record or pair."""
        return self._simulations[0] if self._simulations else None

    def orders(self) -> tuple[Any, int]:
        """`na`, which may be "auto" or a list, and `nb`. For files that is `detect`'s own, which may rise."""
        from torchlpv.detection.settings import DEFAULT_NB

        na, nb = (self._setup[0].na, self._setup[0].nb) if self._setup else (DEFAULT_NA, DEFAULT_NB)
        model = self.config.model
        return na if model.na is None else plain(model.na), nb if model.nb is None else model.nb

    def build(self, key: str, **arguments: Any) -> Any:
        """The object that the node `key` describes with `_target_`, or None if there is no such node."""
        node = OmegaConf.select(self.config, key)
        return None if node is None else build(node, key, **arguments)

    def warn_if_typed(self, keys: Sequence[str], message: str) -> None:
        """Warn of each of these keys or groups that the command line sets. The message holds {key}."""
        typed = [override.partition("=")[0].lstrip("+") + "." for override in self.overrides]
        for key in keys:
            if any(each.startswith(f"{key}.") for each in typed):
                warnings.warn(message.format(key=key), TorchLPVWarning, stacklevel=1)

    def say(self, text: object = "") -> None:
        terminal.say(text)

    def shown(self, name: str = "") -> Path:
        """A file of the run folder, as the user would type it."""
        return shown(self.folder / name, self.origin)

    def open_log(self, folder: Path) -> "TensorBoardLog":
        """A TensorBoard log in the `folder` that `publish` gave. Its HParams hold what the user chose."""
        from torchlpv.report import TensorBoardLog

        return TensorBoardLog(folder / "tensorboard", hyperparameters=self.hyperparameters())

    def log_hint(self) -> str:
        """The line that gives the command to open this run's TensorBoard log."""
        return tensorboard_hint(self.shown("tensorboard"))

    def hyperparameters(self) -> dict[str, Any]:
        """Every key that was typed or swept, the option of each group that applies, and the seed."""
        unused = () if self.config.data.kind == "simulated" else SIMULATION_GROUPS
        options = {group: x for group, x in self.choices.items() if x is not None and group not in unused}
        return options | {"seed": self.config.seed} | given_values(self.overrides)

    @contextmanager
    def progress(self, log: bool = True) -> Iterator[Progress]:
        """A callback that shows events on the terminal and, with `log`, writes them to TensorBoard."""
        with ExitStack() as stack:
            listeners = [stack.enter_context(terminal.progress_line())]
            if log:
                from torchlpv.report import TensorBoardLog

                listeners.append(stack.enter_context(TensorBoardLog(self.folder / "tensorboard")))

            def report(event: Event) -> None:
                for listener in listeners:
                    listener(event)

            yield report

    @contextmanager
    def publish(self) -> Iterator[Path]:
        """A folder to write results in. They replace those of the run folder if the block succeeds."""
        with staged(self.folder, self.config.task, self._inputs) as stage:
            yield stage
            (stage / ".hydra").mkdir(exist_ok=True)
            for name, content in (("config", self.config), ("overrides", list(self.overrides))):
                text = OmegaConf.to_yaml(content)
                (stage / ".hydra" / f"{name}.yaml").write_text(text, encoding="utf-8", errors="replace")

    @cached_property
    def _setup(self) -> "tuple[System, Experiment, Noise] | None":
        if self.config.data.kind != "simulated":
            return None
        from torchlpv.app.simulated import build_setup

        return build_setup(self.config)

    @cached_property
    def _simulations(self) -> "list[Simulation]":
        if self._setup is None:
            return []
        from torchlpv.simulation import simulate

        seeds = (self.config.seed + i * SEED_STRIDE for i in range(self.config.data.count))
        return [simulate(*self._setup, seed) for seed in seeds]

    @cached_property
    def _data(self) -> list[Any]:
        if self._simulations:
            return [simulation.data for simulation in self._simulations]
        from torchlpv.app.recordings import read_data

        return read_data(self.config.data, self.path)
