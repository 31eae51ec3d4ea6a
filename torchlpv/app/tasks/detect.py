"""Detect the data's structure, and write the model and its report."""

from torchlpv.app.detector import build_detector
from torchlpv.app.job import Job, write_json
from torchlpv.progress import Event
from torchlpv.structure import equations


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

    with job.progress(log=False) as show, job.publish() as folder:
        show(Event("Writing the report"))
        # The equation does not wait for these to load.
        from torchlpv.report import TensorBoardLog, write_report

        write_json(folder / "result.json", content)
        result.model.save(folder / "model.safetensors")
        with TensorBoardLog(folder / "tensorboard") as log:
            for event in events:
                log(event)
            log.add_result(result, write_report(result, folder))
    job.say(f"\nThe model and the figures are in {job.shown()}. Open {job.shown('report.html')}")
