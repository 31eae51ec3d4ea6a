"""Record what a release promises: python -m tests.release.pin CHECKOUT NAME

It runs the torchlpv in CHECKOUT, and writes tests/release/NAME/, which the tests beside it then hold every
later version to. Those folders are never edited.
"""

import json
import re
import shutil
import sys
import tempfile
from contextlib import chdir, suppress
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

from tests.release.interface import describe
from tests.release.models import MODELS, SAMPLES, arguments_for, compact, numbers_of

HERE = Path(__file__).resolve().parent
RELEASES = sorted(path.parent for path in HERE.glob("*/names.json"))
# The only way to build a `Parameters`, which is public.
IMPLIED = [
    "torchlpv.variables.Variables",
    *(f"torchlpv.kernels.terms.{x}" for x in ("Power", "Spline", "Term")),
]
DUFFING = "system=duffing experiment.samples=300 model.nb=1"
# In this order, for some read what the first one writes.
COMMANDS = {
    "detect": "system=duffing experiment=record experiment.samples=600 model.nb=0",
    "inspect": "task=inspect data.path=run.csv",
    "simulate": "task=simulate model.path=detect/model.safetensors data.path=run.csv",
    "design": "task=design design.fs=50 design.duration=6 design.band=5 design.amplitude=12",
    "learn": f"task=learn learn=selector learn.nodes=4 learn.reweightings=1 learn.steps=3 {DUFFING}",
    "montecarlo": "task=montecarlo runs=2 workers=1 system=tank experiment.samples=600",
}
PLANS = {"EvidencePlan": {"steps": 4}, "SelectorPlan": {"steps": 4, "nodes": 4}}


def public_names(checkout):
    """Each documented package's `__all__`, and the dotted paths in the manual and the configuration."""
    pages = [checkout / "README.md", *checkout.glob("docs/*.md"), *checkout.glob("conf/**/*.yaml")]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    paths = {"torchlpv", *IMPLIED, *re.findall(r"\btorchlpv(?:\.\w+)+", text)}
    for module, names in re.findall(r"from (torchlpv[\w.]*) import ([\w, ]+)", text):
        paths |= {module, *(f"{module}.{name.strip()}" for name in names.split(","))}
    for path in list(paths):
        for module in (path, path.rpartition(".")[0] or path):
            with suppress(ModuleNotFoundError):
                paths |= {f"{module}.{name}" for name in getattr(import_module(module), "__all__", ())}
    return {path: describe(resolve_name(path)) for path in sorted(paths)}


def configuration():
    """The keys and defaults of config.yaml and of each option, and every key that the command checks."""
    from omegaconf import OmegaConf

    from torchlpv.app.checks import RULES
    from torchlpv.app.groups import CONF, flatten, groups, option_keys

    root = OmegaConf.to_container(OmegaConf.load(CONF / "config.yaml"))
    chosen = [item for item in root.pop("defaults") if isinstance(item, dict)]
    return {
        "config.yaml": flatten(root),
        "default options": {group: option for item in chosen for group, option in item.items()},
        "checked keys": dict.fromkeys(sorted(RULES)),
        **{f"{group}={x}": option_keys(group, x) for group, options in groups().items() for x in options},
    }


def pin_models(folder):
    for name, detect in MODELS.items():
        result, model = detect()
        model, given = compact(model), arguments_for(result)
        model.save(folder / f"{name}.safetensors")
        numbers = numbers_of(model, given)
        np.savez_compressed(folder / f"{name}.npz", equation=model.equation, **given, **numbers)


def write_recording():
    from torchlpv.simulation import example

    record = example("duffing", "record", samples=600)
    table = np.column_stack([np.arange(len(record)) / record.fs, record.u, record.y])[:SAMPLES]
    np.savetxt("run.csv", table, delimiter=",", header="t,u,y", comments="")


def pin_commands(folder):
    from torchlpv.app.main import main

    outputs = {}
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_recording()
        for task, line in COMMANDS.items():
            if main([*line.split(), f"hydra.run.dir={task}"]):
                raise SystemExit(f"torchlpv {line} failed.")
            result = json.loads(Path(task, "result.json").read_text(encoding="utf-8"))
            outputs[task] = {"command": line, "keys": sorted(keys_of(result))}
        shutil.copy("learn/settings.json", folder)
        shutil.copytree("montecarlo/runs", folder / "runs")
        shutil.copy("montecarlo/result.json", folder / "study.json")
    write(folder / "results.json", outputs)


def keys_of(content, prefix=""):
    """The dotted keys of nested JSON. A list's items share theirs."""
    if isinstance(content, list):
        return {key for item in content for key in keys_of(item, prefix)}
    items = content.items() if isinstance(content, dict) else ()
    return {key for name, value in items for key in (prefix + name, *keys_of(value, f"{prefix}{name}."))}


def pin_checkpoints(folder):
    """Runs that were interrupted in their last step, with their data and what that step reported."""
    from torchlpv.estimators import learning
    from torchlpv.simulation import example

    pair, runs = example("duffing", samples=300), {}
    np.savez(folder / "pair.npz", fs=pair.fs, signals=[[x.u, x.y] for x in (pair.baseline, pair.perturbed)])
    for name, settings in PLANS.items():

        def interrupt(event, name=name, settings=settings):
            if event.scalars and event.step == settings["steps"] - 1:
                runs[name] = {"plan": settings, "last step": dict(event.scalars)}
                raise KeyboardInterrupt

        plan = getattr(learning, name)(**settings)
        with suppress(KeyboardInterrupt):
            learning.learn(pair, 1, 1, plan, checkpoint=folder / f"{name}.json", progress=interrupt)
    write(folder / "checkpoints.json", runs)


def write(path, content):
    """JSON with one entry a line."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def main(checkout, name):
    checkout, folder = Path(checkout).resolve(), HERE / name
    sys.path.insert(0, str(checkout))
    if not Path(import_module("torchlpv").__file__).is_relative_to(checkout):
        raise SystemExit(f"{checkout} is no checkout of torchlpv.")
    if folder.exists():
        raise SystemExit(f"{folder} exists already. Choose another name.")
    folder.mkdir()
    write(folder / "configuration.json", configuration())
    pin_models(folder)
    pin_commands(folder)
    pin_checkpoints(folder)
    write(folder / "names.json", public_names(checkout))


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__)
