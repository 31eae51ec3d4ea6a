"""Write the inputs of a lab test, and print the command that analyses its recordings."""

import numpy as np

from torchlpv.app.arguments import spelled
from torchlpv.app.building import plain
from torchlpv.app.job import Job, write_json
from torchlpv.app.recordings import ROLES
from torchlpv.app.shell import command_line
from torchlpv.simulation import design_inputs
from torchlpv.variables import Variables


def run(job: Job) -> None:
    settings = plain(job.config.design)
    bare = settings.pop("bare")
    design = design_inputs(**settings, seed=job.config.seed)
    names = Variables(0, 0, settings["inputs"]).signals[1:]
    words = [
        "torchlpv",
        "data=pair",
        *(f"data.{role}={role}_recording.csv" for role in ROLES),
        f"data.input={names[0] if len(names) == 1 else '[' + ','.join(names) + ']'}",
        "data.output=y",
        *(
            f"model.{key}={spelled(plain(job.config.model[key]))}"
            for key in ("na", "nb")
            if job.config.model[key] is not None
        ),
    ]
    summary = {
        "files": {role: f"{role}.csv" for role in ROLES},
        "fs": design.fs,
        "samples": len(design.time),
        "frequencies": design.frequencies,
        "band": design.band,
        "lines": design.lines,
        "perturbation_rms": float(design.perturbation.std()),
        "command": command_line(words),
    }
    with job.publish() as folder:
        for role in ROLES:
            columns = np.column_stack([*([] if bare else [design.time]), getattr(design, role)])
            formats = [*([] if bare else ["%.12g"]), *["%.9g"] * len(names)]
            header = "" if bare else ",".join(["time [s]", *names])
            np.savetxt(folder / f"{role}.csv", columns, formats, ",", header=header, comments="")
        write_json(folder / "result.json", summary)
    sines = ", ".join(f"{frequency:.4g}" for frequency in design.frequencies)
    job.say(
        f"Wrote baseline.csv, perturbed.csv and mirrored.csv in {job.shown()}\n"
        f"Each has {len(design.time):,} samples at {design.fs:g} Hz, and can be repeated without a jump.\n"
        f"The large input is a sine at {sines} Hz. The perturbation has {design.lines} lines from "
        f"{design.band[0]:.4g} to {design.band[1]:.4g} Hz, and an RMS of {design.perturbation.std():.3g}.\n\n"
        "Play each file from the same state of the system, and trigger the recording on its first sample.\n"
        "Record the input and the output. Then, with your own file and channel names, run\n\n"
        f"{summary['command']}"
    )
