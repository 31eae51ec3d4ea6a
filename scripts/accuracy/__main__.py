"""The accuracy benchmark: how often the answer is exactly right, how honest its certainty is, what its bands
cover, and how well it predicts measured rigs. Each study is then compared with a stored reference.

python -m scripts.accuracy --data FOLDER                       the whole benchmark
python -m scripts.accuracy rigs flaws --plants weir motor      a part of it
python -m scripts.accuracy rigs --use development --seed 0     other runs, to develop on
python -m scripts.accuracy --data FOLDER --checkout CHECKOUT   another version of torchlpv

Each outcome is saved as it arrives, and the same command goes on from there.
docs/benchmarks.md says what FOLDER holds.
"""

import argparse
from collections.abc import Sequence
from concurrent.futures import as_completed
from pathlib import Path

import torchlpv
from scripts.accuracy.outcomes import REFERENCE, Recording, Run, Setup
from scripts.accuracy.report import comparison, describe
from scripts.accuracy.scoring import perform
from scripts.accuracy.studies import BENCHMARK, FIRST_SEED, MEASURED, STUDIES, case_of, runs_of
from scripts.catalogue.groups import USES
from scripts.checkouts import HERE, checkout, revision, source_digest, workers_in
from torchlpv import DataError, SettingError, TorchLPVError


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m scripts.accuracy",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all up to {MEASURED}")
    add("--data", type=Path, metavar="FOLDER", help="the measured rigs' files")
    add("--plants", nargs="+", metavar="NAME", help="only these plants or rigs")
    add("--use", choices=USES, help="only the plants that are for this")
    add("--seed", type=int, default=FIRST_SEED, help="the first seed; the reference has %(default)s")
    add("--repeats", type=int, help="runs of each case")
    add("--method", default=Setup.method, help="the function of torchlpv to judge; by default %(default)s")
    add("--min-effect", type=float, help="by default the method's own")
    add("--limit", type=float, default=Setup.limit, help="CPU seconds for each run; by default %(default)g")
    add("--checkout", type=checkout, default=HERE, help="the torchlpv to run; by default this one")
    add(
        "--output",
        type=Path,
        help="by default a file in outputs/accuracy/ for this source and these settings",
    )
    add("--reference", type=Path, default=REFERENCE, help="an earlier output to compare with")
    add("--workers", type=int, default=1, help="processes of one thread each")
    add("--verbose", action="store_true", help="list every run, and not only the misses")
    return parser


def chosen_runs(options: argparse.Namespace) -> list[Run]:
    if unknown := set(options.studies) - set(STUDIES):
        raise SettingError(
            f"There is no study {', '.join(sorted(unknown))}. Choose from {', '.join(STUDIES)}."
        )
    runs = [
        run
        for study in dict.fromkeys(options.studies or BENCHMARK)
        for run in runs_of(study, options.seed, options.repeats, options.use)
    ]
    names = sorted({run.plant for run in runs})
    if unknown := set(options.plants or ()) - set(names):
        raise SettingError(
            f"These runs have no plant {', '.join(sorted(unknown))}. Change --use, or choose from "
            f"{', '.join(names)}."
        )
    runs = [run for run in runs if run.plant in (options.plants or names)]
    if options.data is None and not options.studies and any(run.study == MEASURED for run in runs):
        print("The measured rigs are left out, because --data is not given.")
        runs = [run for run in runs if run.study != MEASURED]
    if not runs:
        raise SettingError("No run is left. Change --use or --plants, or give --data.")
    return runs


def check_files(runs: Sequence[Run], folder: Path | None) -> None:
    """Read each measured rig now, so that a missing file does not end the benchmark half an hour later."""
    for run in (run for run in runs if run.study == MEASURED):
        if folder is None:
            raise SettingError(
                "The measured rigs need --data. docs/benchmarks.md says what that folder holds."
            )
        try:
            case_of(run).make(folder)
        except (OSError, DataError) as error:
            raise DataError(
                f"Cannot read the rig {run.plant}: {error}\n"
                "Get its files, or name the other rigs with --plants."
            ) from error


def open_recording(options: argparse.Namespace) -> tuple[Recording, Path]:
    """The outcomes so far and their file, which must be from the same source and settings."""
    setup = Setup(source_digest(options.checkout), options.method, options.min_effect, options.limit)
    effect = "" if setup.min_effect is None else f"-effect-{setup.min_effect:g}"
    name = f"{setup.source}-{setup.method}-{setup.limit:g}s{effect}.json"
    path = options.output or HERE / "outputs" / "accuracy" / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        return Recording(revision(options.checkout), setup), path
    recording = Recording.load(path)
    if recording.setup != setup:
        raise SettingError(
            f"{path} holds runs of {recording.revision} with {recording.setup}, and this is {setup}. "
            "Give another --output."
        )
    return recording, path


def require_method(name: str) -> None:
    if not callable(getattr(torchlpv, name, None)):
        raise SettingError(f"This version of torchlpv has no function {name}. Give another --method.")


def complete(recording: Recording, path: Path, runs: Sequence[Run], options: argparse.Namespace) -> None:
    """Perform the runs, and save the recording after each."""
    workers = workers_in(options.checkout, options.workers)
    try:
        workers.submit(require_method, options.method).result()
        pending = {workers.submit(perform, run, recording.setup, options.data): run for run in runs}
        for future in as_completed(pending):
            run, outcome = pending[future], future.result()
            recording.outcomes[run] = outcome
            recording.save(path)
            if options.verbose or not outcome.right:
                mark = "miss, " if outcome.has_truth and not outcome.right else ""
                print(f"{run.study}: {mark}{run}: {describe(outcome)}", flush=True)
    finally:
        workers.shutdown(kill_workers=True)


def benchmark(options: argparse.Namespace) -> None:
    runs, reference = chosen_runs(options), Recording.load(options.reference)
    recording, path = open_recording(options)
    missing = [run for run in runs if run not in recording.outcomes]
    check_files(missing, options.data)
    print(
        f"{recording.revision}: {len(missing)} of {len(runs)} runs are still to do. They go to {path}.",
        flush=True,
    )
    if missing:
        complete(recording, path, missing, options)
    for study in dict.fromkeys(run.study for run in runs):
        outcomes = {run: recording.outcomes[run] for run in runs if run.study == study}
        print(f"\n{study}")
        if study == MEASURED:
            print(*(f"  {run}: {describe(outcome)}" for run, outcome in outcomes.items()), sep="\n")
        print(*comparison(outcomes, reference.outcomes, reference.revision), sep="\n")


def main(words: Sequence[str] | None = None) -> None:
    parser = make_parser()
    options = parser.parse_args(words)
    counts = (options.workers, 1 if options.repeats is None else options.repeats)
    if options.seed < 0 or min(counts) < 1 or not options.limit > 0:
        parser.error("Give a seed of 0 or more, at least one worker and one repeat, and a positive limit.")
    try:
        benchmark(options)
    except TorchLPVError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
