"""The scores as Markdown tables."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from scripts.peers.problems import KINDS, SILVERBOX_TESTS, SNRS, Case
from scripts.peers.trials import SILVERBOX, Scores, Trial
from torchlpv.errors import TorchLPVError

OURS = "torchlpv"
LABELS = {
    OURS: "torchlpv",
    "stlsq": "PySINDy STLSQ",
    "weak": "PySINDy weak",
    "ensemble": "PySINDy ensemble",
    "narx": "SysIdentPy",
}
TITLES = {"record": "Records", "lab": "Pairs"}
# Far above the differences between two machines' rounding, and far below those between two seeds.
SAME_RECORDINGS = 1e-6

# By method, and then by case or SILVERBOX.
Results = Mapping[str, Mapping[Case | str, Scores]]
# The trials that a row may choose from in each run.
Choice = list[tuple[Scores, Sequence[Trial]]]


def report(results: Results, cases: Sequence[Case]) -> str:
    _require_same_recordings(results)
    parts = []
    for kind in KINDS:
        if own := [case for case in cases if case.kind == kind]:
            # A method with runs missing would be judged on other cases than the rest.
            done = {name: runs for name, runs in results.items() if all(case in runs for case in own)}
            if done:
                parts += [f"## {TITLES[kind]}", _summary(done, own)]
            if OURS in done and len(done) > 1:
                parts.append(_by_plant(done, own))
    if any(SILVERBOX in runs for runs in results.values()):
        parts += ["## Silverbox", _silverbox(results)]
    return "\n\n".join(parts)


def _require_same_recordings(results: Results) -> None:
    seen: dict[Case | str, tuple[str, float]] = {}
    for name, runs in results.items():
        for case, scores in runs.items():
            first, fingerprint = seen.setdefault(case, (name, scores.fingerprint))
            if not np.isclose(scores.fingerprint, fingerprint, rtol=SAME_RECORDINGS, atol=0):
                raise TorchLPVError(
                    f"{first} and {name} got different recordings of {case}. Run the older with --redo."
                )


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _number(value: float, digits: int = 2) -> str:
    if not np.isfinite(value):
        return "lost"
    if value >= 1000:
        return "> 999"
    return f"{value:.0f}" if value >= 10**digits - 0.5 else f"{value:#.{digits}g}".rstrip(".")


def _percent(scores: Scores, trials: Sequence[Trial]) -> float:
    return 100 * min(trial.errors[0] for trial in trials) / scores.spread


def _exact(choice: Choice) -> int:
    return sum(any(trial.exact for trial in trials) for _, trials in choice)


def _median(choice: Choice) -> float:
    return float(np.median([_percent(*run) for run in choice]))


def _each_setting(runs: Sequence[Scores]) -> Iterator[Choice]:
    for setting in (trial.setting for trial in runs[0].trials):
        yield [(scores, [trial for trial in scores.trials if trial.setting == setting]) for scores in runs]


def _summary(results: Results, cases: Sequence[Case]) -> str:
    snrs, rows = [snr for snr in SNRS if any(case.snr == snr for case in cases)], []
    for name, found in results.items():
        levels = [[found[case] for case in cases if case.snr == snr] for snr in snrs]
        runs = [scores for level in levels for scores in level]
        structured = any(trial.exact is not None for scores in runs for trial in scores.trials)
        default: list[Choice] = [[(scores, scores.trials[:1]) for scores in level] for level in levels]
        views = [("defaults", default, default)]
        if len(runs[0].trials) > 1:
            every: list[Choice] = [[(scores, scores.trials) for scores in level] for level in levels]
            surest = [max(_each_setting(level), key=_exact) for level in levels]
            closest = [min(_each_setting(level), key=_median) for level in levels]
            views += [("best overall", surest, closest), ("best per run", every, every)]
        for view, for_structure, for_error in views:
            chosen = [run for level in for_error for run in level]
            paid = [scores.trials[:1] if view == "defaults" else scores.trials for scores in runs]
            rows.append(
                [
                    f"{LABELS[name]}, {view}",
                    " / ".join(str(_exact(level)) for level in for_structure) if structured else "–",
                    " / ".join(_number(_median(level)) for level in for_error),
                    str(sum(not np.isfinite(_percent(*run)) for run in chosen)),
                    _number(float(np.median([sum(trial.seconds for trial in trials) for trials in paid]))),
                ]
            )
    at = " / ".join(map(str, snrs))
    exact, lost = f"exact of {len(cases) // len(snrs)}, at {at} dB", f"lost of {len(cases)}"
    return _table(["method", exact, f"median error in %, at {at} dB", lost, "median CPU s"], rows)


def _by_plant(results: Results, cases: Sequence[Case]) -> str:
    """torchlpv's defaults against the best of every peer's every setting. The lower error is bold."""
    cells: dict[str, list[str]] = {case.system: [] for case in cases}
    for case in cases:
        own, others = results[OURS][case], [runs[case] for name, runs in results.items() if name != OURS]
        sides = [(own, own.trials), (own, [trial for scores in others for trial in scores.trials])]
        best, texts = min(_percent(*side) for side in sides), []
        for side in sides:
            text = _number(_percent(*side))
            texts.append((f"**{text}**" if _percent(*side) == best else text) + " ✗" * (not _exact([side])))
        cells[case.system].append(" / ".join(texts))
    header = ["error in %, torchlpv / best peer", *dict.fromkeys(f"{case.snr} dB" for case in cases)]
    return _table(header, [[f"`{system}`", *row] for system, row in cells.items()])


def _silverbox(results: Results) -> str:
    rows = [
        [
            LABELS[name],
            trial.setting,
            {None: "–", True: "yes", False: "no"}[trial.exact],
            *(_number(1000 * error, 3) for error in trial.errors),
            _number(trial.seconds),
        ]
        for name, runs in results.items()
        if SILVERBOX in runs
        for trial in runs[SILVERBOX].trials
    ]
    return _table(["method", "setting", "exact", *(f"{test}, mV" for test in SILVERBOX_TESTS), "CPU s"], rows)
