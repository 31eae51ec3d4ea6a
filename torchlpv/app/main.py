"""The entry point."""

import argparse
import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchlpv import __version__
from torchlpv.app import terminal
from torchlpv.errors import SettingError, TorchLPVError
from torchlpv.interrupts import orderly_termination

if TYPE_CHECKING:
    from omegaconf import DictConfig

BAD_INPUT = 2
INTERRUPTED = 130  # 128 + SIGINT, as shells have it
# New objects between two of the garbage collector's passes. Python's own 700 make it scan the libraries'
# half a million objects again and again while they load.
COLLECTED_EVERY = 200_000
# With these, Hydra only prints.
PRINTING_FLAGS = frozenset({"--help", "-h", "--hydra-help", "--cfg", "-c", "--info", "-i"})


def main(words: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default the process's own, and return its exit status."""
    if words is None:
        with _own_process():
            return main(sys.argv[1:])
    words = list(words)
    if "--version" in words:
        terminal.say(f"torchlpv {__version__}")
        return 0
    try:
        _launch(words)
    except SystemExit as stop:
        return int(stop.code or 0)
    except (Exception, KeyboardInterrupt) as error:
        # A library may turn Ctrl-C into an error of its own.
        if any(isinstance(link, KeyboardInterrupt) for link in _chain(error)):
            terminal.tell("Interrupted. Earlier results are unchanged.")
            return INTERRUPTED
        if not isinstance(error, TorchLPVError) or os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        terminal.tell(f"Error: {error}")
        return BAD_INPUT
    return 0


@contextmanager
def _own_process() -> Iterator[None]:
    """Settings for a process that runs the command and then ends."""
    gc.set_threshold(COLLECTED_EVERY)
    try:
        with orderly_termination():
            yield
    finally:
        gc.freeze()  # What is alive now needs no last collection.


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


class _Refusal(BaseException):
    """Carries an error past Hydra, which would add a line of its own to any Exception."""


def _launch(words: list[str]) -> None:
    import hydra

    from torchlpv.app.arguments import translate
    from torchlpv.app.groups import CONF
    from torchlpv.app.sweep import summarised

    words = translate(words)
    try:
        with _hydra_process(words), _as_bad_input(words), terminal.plain_warnings(), summarised():
            hydra.main(str(CONF), "config", version_base="1.3")(run_task)()
    except _Refusal as refusal:
        error = refusal.args[0]
        raise error from error.__cause__


@contextmanager
def _as_bad_input(overrides: Sequence[str]) -> Iterator[None]:
    """Turn what the user can mend into a TorchLPVError."""
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException
    from yaml import YAMLError

    from torchlpv.app.refusals import explain

    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise SettingError(explain(error, overrides)) from error
    except ValueError as error:
        if type(error) is ValueError and "--cfg" in str(error):  # Hydra's refusal of flags that conflict
            raise SettingError(f"{error}.") from error
        raise
    except OSError as error:
        if isinstance(error, BrokenPipeError) and PRINTING_FLAGS.intersection(overrides):
            terminal.say("")  # The reader has gone, as `head` does. This discards what is left to print.
            return
        raise TorchLPVError(
            f"Cannot use {error.filename or 'the run folder'}: {error.strerror or error}. Check the path. "
            "Results need a writable folder with free space, which hydra.run.dir=FOLDER chooses."
        ) from error
    except MemoryError as error:
        raise TorchLPVError("Memory ran out. Use fewer samples or variables, or a narrower band.") from error


@contextmanager
def _hydra_process(words: list[str]) -> Iterator[None]:
    """Hydra reads sys.argv, and lets errors through only with HYDRA_FULL_ERROR."""
    argv, full_error = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = ["torchlpv", *words], "1"
    try:
        with _plain_help():
            yield
    finally:
        sys.argv = argv
        os.environ.pop("HYDRA_FULL_ERROR")
        if full_error is not None:
            os.environ["HYDRA_FULL_ERROR"] = full_error


@contextmanager
def _plain_help() -> Iterator[None]:
    """Make text of each flag's help. Hydra 1.3 gives one as an object, which Python 3.14 refuses."""
    original = argparse.ArgumentParser.add_argument

    def add_argument(parser: argparse.ArgumentParser, *names: str, **options: Any) -> argparse.Action:
        if options.get("help") is not None and not isinstance(options["help"], str):
            options["help"] = str(options["help"])
        return original(parser, *names, **options)

    argparse.ArgumentParser.add_argument = add_argument  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        argparse.ArgumentParser.add_argument = original  # type: ignore[method-assign]


def run_task(config: "DictConfig") -> None:
    """One job, in this process or in a launcher's."""
    from hydra.core.hydra_config import HydraConfig

    from torchlpv.app.building import offer_modules
    from torchlpv.app.checks import check
    from torchlpv.app.folder import require_writable
    from torchlpv.app.launched import config_folders, job_of
    from torchlpv.app.sweep import recorded

    hydra = HydraConfig.get()
    job = job_of(config, hydra)
    try:
        with orderly_termination(), terminal.plain_warnings(), recorded(job), _as_bad_input(job.overrides):
            check(config, hydra.runtime.choices, job.overrides)
            require_writable(job.folder)
            for folder in (job.origin, *config_folders(hydra)):
                offer_modules(folder)
            import_module(f"torchlpv.app.tasks.{config.task}").run(job)
    except TorchLPVError as error:
        if job.sweep is None:
            raise _Refusal(error) from None
        # A sweep goes on, and Hydra raises only its first error.
        terminal.tell(f"Job {job.number} ({' '.join(job.overrides)}) failed: {error}")
        raise TorchLPVError(f"Job {job.number} of the sweep failed: {error}") from None
    finally:
        if job.folder.parent == job.origin / "outputs":
            with suppress(OSError):
                job.folder.rmdir()  # only if the run left it empty
