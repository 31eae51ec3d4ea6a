"""Identify a model with no settings, and write it and its report."""

from torchlpv.app.building import plain
from torchlpv.app.job import Job
from torchlpv.app.results import kept_progress, write_results
from torchlpv.detection.identifier import identify
from torchlpv.progress import Event

MODEL_KEYS = ("known", "absent", "linear", "scheduling", "delay", "hold", "repairs", "min_effect")
# These choose what `identify` finds by itself.
DETECTION_KEYS = ("model.na", "model.nb", "estimator", "kernel", "solver", "learn", "settings", "device")


def run(job: Job) -> None:
    job.warn_if_typed(DETECTION_KEYS, "task=identify does not use {key}. To set it, use task=detect.")
    model = job.config.model
    given = {key: plain(model[key]) for key in MODEL_KEYS if model[key] is not None}
    events: list[Event] = []
    with kept_progress(job, events) as progress:
        result = identify(job.data(), progress=progress, **given)
    job.say(result)
    write_results(job, result, events, {}, model.formula)
