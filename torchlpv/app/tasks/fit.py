"""Fit the user's own state equations, and write the model and its report."""

from pathlib import Path

from torchlpv.app.building import plain
from torchlpv.app.job import Job
from torchlpv.app.results import kept_progress, write_results
from torchlpv.data.reading.formats.decoding import blocks_of, encoding_of
from torchlpv.detection.fitter import fit
from torchlpv.errors import DataError, SettingError
from torchlpv.progress import Event

# These describe a search for the structure, which the equations make needless.
DETECTION_KEYS = (
    *(f"model.{key}" for key in ("na", "nb", "min_effect", "delay")),
    *(f"model.{key}" for key in ("known", "absent", "linear", "scheduling")),
    *("estimator", "kernel", "solver", "learn", "settings", "device"),
)
# No one types more equations than this many bytes. A longer file is data that was named by mistake.
LONGEST_FILE = 1_000_000
REMEDY = "model.equations names a text file with one equation to a line, such as dy = -a*y + b*u."


def run(job: Job) -> None:
    model = job.config.model
    equations = _text_of(job.path(model.equations))
    job.warn_if_typed(DETECTION_KEYS, "task=fit does not use {key}, since your equations give the structure.")
    given = {key: plain(model[key]) for key in ("start", "bounds", "per_record", "hold", "repairs")}
    events: list[Event] = []
    with kept_progress(job, events) as progress:
        result = fit(equations, job.data(), progress=progress, **given)
    job.say(result)
    write_results(job, result, events, {}, with_formula=model.formula and bool(result.model.subfunctions))


def _text_of(path: Path) -> str:
    """The file's lines, in whatever encoding and with whatever line ends an editor saved them."""
    try:
        if path.stat().st_size > LONGEST_FILE:
            raise SettingError(f"{path} is too long to hold equations. {REMEDY}")
        blocks = blocks_of(path, encoding_of(path, None)[0], join_quoted=False)
        return "\n".join(line for block in blocks for line in block)
    except OSError as error:
        raise SettingError(f"Cannot read {path}: {error.strerror or error}. {REMEDY}") from error
    except DataError as error:
        raise SettingError(f"{path} is no text. {REMEDY}") from error
