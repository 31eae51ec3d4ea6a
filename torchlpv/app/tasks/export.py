"""Write a saved model as C or as an FMU."""

from torchlpv.app.building import plain
from torchlpv.app.folder import shown
from torchlpv.app.job import Job, write_json
from torchlpv.app.saved_models import only_model_path
from torchlpv.errors import SettingError
from torchlpv.model import load
from torchlpv.model.export.files import writer_for


def run(job: Job) -> None:
    source, settings = only_model_path(job), job.config.export
    model, names = load(source), plain(settings.path)
    targets = [job.path(name) for name in (names if isinstance(names, list) else [names])]
    for target in targets:
        writer_for(target)
        if any(each.exists() and each.samefile(source) for each in (target, target.with_suffix(".h"))):
            raise SettingError(f"The export would replace the model {source}. Choose another export.path.")
    with job.publish() as folder:
        files = [
            x for target in targets for x in model.export(target, fs=settings.fs, cutoff=settings.cutoff)
        ]
        write_json(
            folder / "result.json", {"equation": model.equation, "files": [x.absolute() for x in files]}
        )
    job.say(model.extra_repr())
    job.say(f"\nWrote {', '.join(str(shown(file, job.origin)) for file in files)}")
