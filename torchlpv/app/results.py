"""What the tasks that end in a `Result` share: their progress, the search for a formula, and their files."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from torchlpv.app.job import Job, write_json
from torchlpv.errors import TorchLPVError, TorchLPVWarning
from torchlpv.progress import Event, Progress

if TYPE_CHECKING:
    from torchlpv.detection.result import Result
    from torchlpv.formulas import Formula


@contextmanager
def kept_progress(job: Job, events: list[Event]) -> Iterator[Progress]:
    """A callback that shows each event, and keeps it in `events` for the log that is written at the end."""
    with job.progress(log=False) as show:

        def progress(event: Event) -> None:
            show(event)
            events.append(event)

        show(Event("Simulating" if job.config.data.kind == "simulated" else "Reading"))
        yield progress


def write_results(
    job: Job, result: "Result", events: Sequence[Event], more: Mapping[str, Any], with_formula: bool
) -> None:
    """Write the model, the report, the log and `result.json`, which holds `more` besides the result."""
    formula = _formula(job, result) if with_formula else None
    content = {**result.to_dict(), **more, **({"formula": formula.to_dict()} if formula else {})}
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
    """Search and print it. A search that fails does not cost the run its files."""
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
