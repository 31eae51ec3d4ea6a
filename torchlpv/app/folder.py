"""The run folder, whose files are replaced together or not at all."""

import hashlib
import json
import math
import shutil
import tempfile
import time
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from torchlpv.app import shell
from torchlpv.errors import SettingError, TorchLPVError
from torchlpv.files import write_text
from torchlpv.interrupts import uninterrupted

JSON_FORMAT = 1
# Among these, a run removes what its task wrote earlier, such as a vanished subfunction's figure.
RENEWED = ("figures", "tables", "tensorboard", "formula.safetensors")
STAGE = ".unfinished-"
# Seconds after which no run can still be writing its results. A newer folder may be a running job's.
ABANDONED = 24 * 3600
ELSEWHERE = "Choose another hydra.run.dir."


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write strict JSON with a format version. Numbers that are not finite become null."""
    plain = _plain({"format": JSON_FORMAT, **content})
    write_text(path, json.dumps(plain, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, str | Path):
        # A file's name may hold bytes that are no UTF-8.
        return str(value).encode("utf-8", "replace").decode()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def shown(path: Path, origin: Path) -> Path:
    """`path` as someone in the folder `origin` would type it."""
    return path.relative_to(origin) if path.is_relative_to(origin) else path


def cannot_write(place: object, error: OSError) -> TorchLPVError:
    return TorchLPVError(
        f"Cannot write to {place}: {error.strerror or error}. "
        "Choose a writable folder with free space, with hydra.run.dir=FOLDER."
    )


def require_writable(folder: Path) -> None:
    """Find out before the work, and not after it."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"?")
    except OSError as error:
        raise cannot_write(folder, error) from error


@contextmanager
def staged(folder: Path, task: str, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` if the block succeeds. `inputs` are spared."""
    stage = None
    _remove_abandoned(folder)
    try:
        # Not mkdtemp's: on Windows, the results would inherit that only their owner may read it.
        stage = folder / f"{STAGE}{uuid.uuid4().hex[:12]}"
        stage.mkdir()
        yield stage
        _move(stage, folder, task, inputs)
    except OSError as error:
        raise cannot_write(folder, error) from error
    except TorchLPVError as error:
        if isinstance(error.__cause__, OSError) and str(stage) in str(error):
            raise cannot_write(folder, error.__cause__) from error
        raise
    finally:
        if stage:
            with uninterrupted():
                shutil.rmtree(stage, ignore_errors=True)


def _remove_abandoned(folder: Path) -> None:
    """Remove the unfinished results of runs that were killed outright, or lost their power."""
    for stage in folder.glob(STAGE + "[0-9a-f]" * 12):
        with suppress(OSError):
            if time.time() - stage.stat().st_mtime > ABANDONED:
                shutil.rmtree(stage)


def _move(stage: Path, folder: Path, task: str, inputs: Collection[Path]) -> None:
    listing = Path(".hydra", f"{task}.files")
    made = [path.relative_to(stage) for path in stage.rglob("*") if path.is_file()]
    ours = _unchanged(folder, listing)
    for name in made:
        target = folder / name
        if target.exists() and any(given.exists() and target.samefile(given) for given in inputs):
            raise SettingError(f"The results would replace the input {target}. {ELSEWHERE}")
        # A table that no earlier run wrote may be someone's only recording.
        if target.is_dir() or (name.suffix == ".csv" and target.exists() and name not in ours):
            raise SettingError(f"The results would replace {target}, which is no earlier result. {ELSEWHERE}")
        if shell.is_windows() and target.exists():
            _require_unlocked(target)
    (stage / listing).parent.mkdir(exist_ok=True)
    write_text(stage / listing, "".join(f"{_digest(stage / name)} {name.as_posix()}\n" for name in made))
    for name in (*made, listing):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    with uninterrupted():
        # result.json goes last, so that it tells a finished run.
        for name in sorted([*made, listing], key=lambda name: name == Path("result.json")):
            (stage / name).replace(folder / name)
        for name in ours - set(made):
            if name.parts[0] in RENEWED:
                with suppress(OSError):
                    (folder / name).unlink()


def _require_unlocked(target: Path) -> None:
    """Windows does not replace a file that is held open, which would leave half the results old."""
    try:
        target.open("rb+").close()
    except PermissionError:
        raise SettingError(
            f"{target} is open in another program, or read-only. Close it and run again."
        ) from None


def _unchanged(folder: Path, listing: Path) -> set[Path]:
    """The files that the task's last run wrote here, and that are still as it left them."""
    names = set()
    with suppress(OSError, UnicodeError):
        for line in (folder / listing).read_text(encoding="utf-8").splitlines():
            digest, _, name = line.partition(" ")
            if ".." not in name and (folder / name).is_file() and _digest(folder / name) == digest:
                names.add(Path(name))
    return names


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
