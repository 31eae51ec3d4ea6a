"""Detect the data's structure, and write the model and its report."""

from typing import Any

from torchlpv.app.detector import build_detector
from torchlpv.app.job import Job
from torchlpv.app.results import kept_progress, write_results
from torchlpv.progress import Event
from torchlpv.structure import equations


def run(job: Job) -> None:
    events: list[Event] = []
    with kept_progress(job, events) as progress:
        data, simulation = job.data(), job.simulation()
        result = build_detector(job)(data, simulation, progress)
    job.say(result)
    content: dict[str, Any] = {}
    if simulation and (truths := simulation.structures):
        from torchlpv.studies.trial import is_exact

        exact, described = is_exact(simulation, result), {name: x.to_dict() for name, x in truths.items()}
        content |= {"truth": described.get("y", described), "exact": exact}
        verdict = "the same structure" if exact else "another structure"
        lines = equations(truths.values(), simulation.system.variables)
        job.say(
            f"\nThe simulated system has {verdict}:" + (" " if len(lines) == 1 else "\n  ").join(["", *lines])
        )
    write_results(job, result, events, content, job.config.model.formula)
