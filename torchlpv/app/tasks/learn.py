"""Learn lengthscales and penalties by gradient, and write them for a later detection."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from torchlpv.app import terminal
from torchlpv.app.detector import build_detector
from torchlpv.app.job import Job, write_json
from torchlpv.app.shell import command_line
from torchlpv.errors import SettingError
from torchlpv.estimators.learning import Learned, learn
from torchlpv.progress import Event, Progress
from torchlpv.report import TensorBoardLog
from torchlpv.structure import Structure, connected
from torchlpv.studies import known_noise

CHECKPOINT = "checkpoint.json"
SETTINGS = "settings.json"
# Learning takes these from the detection's configuration, so that both see the same equation.
SHARED = ("kernel", "solver", "noise", "band", "transient_degree", "device")
# A detection with the learned settings repeats the command, but for these.
LEARNING_ONLY = ("task", "learn", "solver", "sweep")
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
    with job.progress(log=False) as show:
        show(Event("Simulating" if job.config.data.kind == "simulated" else "Reading"))
        data, simulation, shared = job.data(), job.simulation(), _shared(job)
    job.say(f"{job.log_hint()}\n")  # now, so that the steps can be watched
    with _progress(job) as progress:
        checkpoint = job.folder / CHECKPOINT
        learned = learn(data, *job.orders(), plan, **shared, checkpoint=checkpoint, progress=progress)

    job.say(learned)
    content = learned.to_dict() | {"losses": learned.losses}
    system = simulation.system if simulation else None
    if system and system.na == job.orders()[0] and set(system.arguments) <= set(learned.names):
        first, best = learned.errors(system.gradient(learned.points, learned.names))
        content["errors"] = {"first": first, "best": best}
        job.say(f"The coefficients' true error went from {first:.1%} to {best:.1%}.")
        if simulation and simulation.structure:
            content["exact"] = _is_exact(learned, simulation.structure)
    with job.publish() as folder:
        write_json(folder / "result.json", content)
        learned.save(folder / SETTINGS)
        with job.open_log(folder) as log:
            log.add_scalars(_metrics(content))
    kept = [word for word in job.overrides if _key(word).split(".")[0] not in LEARNING_ONLY]
    job.say("\nTo detect with these settings, run:")
    job.say("  " + command_line(["torchlpv", *job.flags, *kept, f"settings={job.shown(SETTINGS)}"]))


def _is_exact(learned: Learned, truth: Structure) -> bool:
    """Whether the final support has the true variables and the true blocks, as far as the run selects them.

    The evidence and the order selector choose variables, and the scheduling selector entries such as "y,dy".
    """
    support, position = learned.best.support, learned.names.index
    entries = [name for name in support if "," in name]
    variables = [name for name in support if name not in entries]
    true_variables = {*truth.linear, *(name for block in truth.blocks for name in block)}
    if variables and {name for name in variables if support[name]} != true_variables:
        return False
    blocks = connected(map(position, entry.split(",")) for entry in entries if support[entry])
    return not entries or blocks == connected(map(position, block) for block in truth.blocks)


def _metrics(content: dict[str, Any]) -> dict[str, float]:
    """What the run ended with, by TensorBoard tag."""
    metrics = {
        "best/loss": content["best"]["loss"],
        "best/coefficient_error": content.get("errors", {}).get("best"),
        "exact": content.get("exact"),
    }
    return {tag: value for tag, value in metrics.items() if value is not None}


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
