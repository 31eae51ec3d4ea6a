"""Detect the data's structure, and write the model and its report."""

import warnings
from typing import TYPE_CHECKING

from torchlpv.app.detector import build_detector
from torchlpv.app.job import Job, write_json
from torchlpv.errors import TorchLPVError, TorchLPVWarning
from torchlpv.progress import Event
from torchlpv.structure import equations

if TYPE_CHECKING:
    from torchlpv.detection.result import Result
    from torchlpv.formulas import Formula


def run(job: Job) -> None:
    with job.progress(log=False) as show:
        show(Event("Simulating" if job.config.data.kind == "simulated" else "Reading"))
        data, simulation = job.data(), job.simulation()
        detector = build_detector(job)
        events: list[Event] = []

        def progress(event: Event) -> None:
            show(event)
            events.append(event)

        result = detector(data, simulation, progress)
    job.say(result)
    content = result.to_dict()
    if simulation and (truths := simulation.structures):
        from torchlpv.studies.trial import is_exact

        exact, described = is_exact(simulation, result), {name: x.to_dict() for name, x in truths.items()}
        content |= {"truth": described.get("y", described), "exact": exact}
        verdict = "the same structure" if exact else "another structure"
        lines = equations(truths.values(), simulation.system.variables)
        job.say(
            f"\nThe simulated system has {verdict}:" + (" " if len(lines) == 1 else "\n  ").join(["", *lines])
        )
    formula = _formula(job, result) if job.config.model.formula else None
    content |= {"formula": formula.to_dict()} if formula else {}

    with job.progress(log=False) as show, job.publish() as folder:
        show(Event("Writing the report"))
        # The equation does not wait for these to load.
        from torchlpv.report import write_report

        write_json(folder / "result.json", content)
        result.model.save(folder / "model.safetensors")
        if formula:
            formula.model.save(folder / "formula.safetensors")
        with job.open_log(folder) as log:
            for event in events:
                log(event)
            if "exact" in content:
                log.add_scalars({"exact": content["exact"]})
            log.add_result(result, write_report(result, folder, formula))
    job.say(f"\n{job.log_hint()}")
    job.say(f"The model and the figures are in {job.shown()}. Open {job.shown('report.html')}")


def _formula(job: Job, result: "Result") -> "Formula | None":
    """Search and print it. A search that fails does not cost the detection its files."""
    from torchlpv.report.text import describe_formula

    try:
        with job.progress(log=False) as show:
            show(Event("Searching for a formula"))
            formula = result.formula()
    except TorchLPVError as error:
        warnings.warn(f"The search for a formula failed: {error}", TorchLPVWarning, stacklevel=1)
        return None
    job.say(f"\n{describe_formula(formula)}")
    return formula
