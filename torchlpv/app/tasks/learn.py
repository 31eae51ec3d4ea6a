"""Learn lengthscales and penalties by gradient, and write them for a later detection."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from torchlpv.app import terminal
from torchlpv.app.detector import build_detector
from torchlpv.app.job import Job, write_json
from torchlpv.app.shell import command_line
from torchlpv.errors import SettingError
from torchlpv.estimators.learning import learn
from torchlpv.progress import Event, Progress
from torchlpv.report import TensorBoardLog
from torchlpv.studies import known_noise

CHECKPOINT = "checkpoint.json"
SETTINGS = "settings.json"
# Learning takes these from the detection's configuration, so that both see the same equation.
SHARED = ("kernel", "solver", "noise", "band", "transient_degree", "device")
# Settings of a detection that learning would ignore, and where it starts from instead.
OWN_KEYS = {
    "estimator.lengthscales": "learn.lengthscales",
    "estimator.scales": "learn.lengthscales",
    "estimator.order_penalties": "learn.order_penalty",
    "estimator.scheduling_penalties": "learn.scheduling_penalty",
    "settings": "learn.lengthscales",
}


def run(job: Job) -> None:
    for key in map(_key, job.overrides):
        for other, own in OWN_KEYS.items():
            if f"{key}.".startswith(f"{other}."):
                raise SettingError(f"{other} is for a detection. To start learning elsewhere, use {own}.")
    plan = job.build("learn")
    with _progress(job) as progress:
        progress(Event("Simulating" if job.config.data.kind == "simulated" else "Reading"))
        data, simulation = job.data(), job.simulation()
        checkpoint = job.folder / CHECKPOINT
        learned = learn(data, *job.orders(), plan, **_shared(job), checkpoint=checkpoint, progress=progress)

    job.say(learned)
    content = learned.to_dict() | {"losses": learned.losses}
    system = simulation.system if simulation else None
    if system and system.na == job.orders()[0] and set(system.arguments) <= set(learned.names):
        first, best = learned.errors(system.gradient(learned.points, learned.names))
        content["errors"] = {"first": first, "best": best}
        job.say(f"The coefficients' true error went from {first:.1%} to {best:.1%}.")
    with job.publish() as folder:
        write_json(folder / "result.json", content)
        learned.save(folder / SETTINGS)
    kept = [word for word in job.overrides if _key(word).split(".")[0] not in ("task", "learn", "solver")]
    job.say(f"\nThe log is in {job.shown('tensorboard')}. To detect with these settings, run:")
    job.say("  " + command_line(["torchlpv", *kept, f"settings={job.shown(SETTINGS)}"]))


def _key(override: str) -> str:
    return override.split("=")[0].lstrip("+~")


def _shared(job: Job) -> dict[str, Any]:
    arguments, simulation = build_detector(job).arguments, job.simulation()
    shared = {key: arguments[key] for key in SHARED if key in arguments}
    if isinstance(shared.get("noise"), str):
        shared["noise"] = known_noise(simulation) if simulation and simulation.deviations[0] else None
    return shared | {"hold": job.config.model.hold is True}


@contextmanager
def _progress(job: Job) -> Iterator[Progress]:
    """The terminal's line, and a log that carries on from the first step that this run takes."""
    try:
        with job.progress(log=False) as show, ExitStack() as stack:
            log = None

            def progress(event: Event) -> None:
                nonlocal log
                show(event)
                if event.scalars:
                    log = log or stack.enter_context(TensorBoardLog(job.folder / "tensorboard", event.step))
                    log(event)

            yield progress
    except KeyboardInterrupt:
        if (job.folder / CHECKPOINT).exists():
            where = command_line([f"hydra.run.dir={job.shown()}"])
            terminal.tell(f"To go on from the last step, repeat the command with {where}")
        raise
