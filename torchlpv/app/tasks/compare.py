"""Run several saved models on recordings, beside a linear one, and write a table and a page of plots."""

from dataclasses import asdict

from torchlpv.app.folder import shown
from torchlpv.app.job import Job, write_json
from torchlpv.app.saved_models import model_paths, recordings_for
from torchlpv.data import Record
from torchlpv.model import load
from torchlpv.progress import Event
from torchlpv.report.comparison import write_comparison
from torchlpv.studies.comparison import compare


def run(job: Job) -> None:
    models = {str(shown(path, job.origin)): load(path) for path in model_paths(job)}
    with job.progress(log=False) as show, job.publish() as folder:
        show(Event("Reading"))
        records = [
            Record(each.inputs, each.y, each.fs, each.name, each.labels, start_time=each.start_time)
            for each in recordings_for(job, next(iter(models.values())))
            if each.y is not None
        ]
        show(Event("Running the models"))
        comparison = compare(models, records, **job.config.compare)
        show(Event("Writing the report"))
        write_comparison(comparison, folder)
        scores = []
        for score in comparison.scores:
            tests = comparison.residual_tests[score.model, score.record]
            passed = tests and all(test.passed for test in tests.tests if test.output == score.output)
            scores.append({**asdict(score), "passed_residual_tests": passed})
        equations = {name: model.equation for name, model in comparison.models.items()}
        write_json(folder / "result.json", {"models": equations, "steps": comparison.steps, "scores": scores})
    job.say(comparison)
    job.say(f"\nThe plots are in {job.shown('report.html')}")
