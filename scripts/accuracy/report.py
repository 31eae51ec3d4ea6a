"""The outcomes in words: each run, each study's totals, and what changed from the reference."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from scripts.accuracy.outcomes import Errors, Outcome, Run

# A test error has changed if it differs from the reference's by more than this factor.
CHANGE = 1.1
# Multiples of the linear model's error. The summary counts the tests within the first, and over the second.
CLOSE, FAR = 1.2, 2.0
# What is counted in a study with true equations, and whether more of it is better.
COUNTS = {
    "exact": True,
    "right": True,
    "certain_and_wrong": False,
    "silent": False,
    "false_delay": False,
    "lost_samples": False,
    "failure": False,
}


def describe(outcome: Outcome) -> str:
    """One run's answer and its figures."""
    figures = []
    if not np.isnan(outcome.error):
        figures.append(f"free run {outcome.error:.2%}")
    if not np.isnan(outcome.covered):
        figures.append(f"bands cover {outcome.covered:.0%}")
    if outcome.certain < outcome.decisions:
        figures.append("uncertain")
    figures += [f"WRONG: {claim}" for claim in outcome.certain_and_wrong]
    figures += [f"warns of {name}" for name in outcome.warnings]
    if outcome.lost_samples:
        figures.append("lost samples")
    figures.append(f"{outcome.seconds:.1f} s")
    text = f"{outcome.failure or outcome.equation} [{', '.join(figures)}]"
    if outcome.has_truth:
        return text
    own, linear = _numbers(outcome.errors), outcome.linear_failure or _numbers(outcome.linear_errors)
    return f"{own} {outcome.unit}, linear {linear}: {text}"


def _numbers(errors: Errors) -> str:
    """The tests are parted by slashes, and the outputs by "and"."""
    tests = (
        " and ".join(f"{x:.3g}" if np.isfinite(x) else "diverges" for x in each) for each in errors.values()
    )
    return " / ".join(tests) or "–"


def summary(outcomes: Sequence[Outcome]) -> str:
    parts = _against_truth(outcomes) if outcomes[0].has_truth else _against_linear(outcomes)
    return ", ".join([*parts, f"{sum(outcome.seconds for outcome in outcomes):.0f} s"])


def _count(name: str, outcomes: Sequence[Outcome]) -> int:
    return sum(bool(getattr(outcome, name)) for outcome in outcomes)


def _against_truth(outcomes: Sequence[Outcome]) -> Iterator[str]:
    decidable = [outcome for outcome in outcomes if outcome.decidable]
    undecidable = [outcome for outcome in outcomes if not outcome.decidable]
    yield f"exact {_count('exact', decidable)}/{len(decidable)}"
    if errors := [outcome.error for outcome in decidable if not np.isnan(outcome.error)]:
        yield f"right {_count('right', decidable)}, median free run {np.median(errors):.2%}"
    if undecidable:
        yield f"cause named {_count('right', undecidable)}/{len(undecidable)}"
    yield f"certain {sum(x.certain for x in outcomes)}/{sum(x.decisions for x in outcomes)}"
    yield f"of which wrong {sum(len(x.certain_and_wrong) for x in outcomes)}"
    yield f"silently wrong {_count('silent', outcomes)}"
    if covered := [outcome.covered for outcome in decidable if not np.isnan(outcome.covered)]:
        yield f"bands cover {np.mean(covered):.1%}"
    yield f"warned {_count('warnings', decidable)}"
    yield f"false delays {_count('false_delay', decidable)}"
    yield f"lost samples {_count('lost_samples', outcomes)}"
    yield f"no answer {_count('failure', outcomes)}"


def _against_linear(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Errors in per cent are summed up for each test. Those in each rig's own unit can only be counted."""
    by_test: dict[str, list[tuple[float, float]]] = {}
    for outcome in outcomes:
        for test, linear in outcome.linear_errors.items():
            own = outcome.errors.get(test, [np.inf] * len(linear))
            by_test.setdefault(test if outcome.unit == "%" else "", []).extend(zip(own, linear, strict=True))
    for test, pairs in by_test.items():
        own, linear = np.transpose(pairs)
        if test:
            yield f"{test}: median {np.median(own):.1f} % against the linear {np.median(linear):.1f} %"
        yield f"within {CLOSE:g} times the linear error {np.sum(own <= CLOSE * linear)}/{len(own)}"
        yield f"over {FAR:g} times {np.sum(own > FAR * linear)}"
    yield f"no answer {_count('failure', outcomes)}"


def changes(before: Outcome, now: Outcome) -> tuple[list[str], list[str]]:
    """In what one run has become better, and in what worse."""
    better, worse = [], []
    for name, desirable in COUNTS.items():
        holds = bool(getattr(now, name))
        if holds != bool(getattr(before, name)):
            change = f"{'now' if holds else 'no longer'} {name.replace('_', ' ')}"
            (better if holds == desirable else worse).append(change)
    for test in before.errors.keys() & now.errors.keys():
        for old, new in zip(before.errors[test], now.errors[test], strict=True):
            if new > CHANGE * old or old > CHANGE * new:
                (better if new < old else worse).append(f"{test} from {old:.3g} to {new:.3g} {now.unit}")
    return better, worse


def comparison(
    outcomes: Mapping[Run, Outcome], reference: Mapping[Run, Outcome], revision: str
) -> Iterator[str]:
    """One study's totals, the reference's totals over the same runs, and each run that differs."""
    yield f"  now: {summary(list(outcomes.values()))}"
    shared = [run for run in outcomes if run in reference]
    if not shared:
        yield f"  The reference, {revision}, has none of these runs."
        return
    if len(shared) < len(outcomes):
        yield f"  now, in the {len(shared)} runs that both have: {summary([outcomes[run] for run in shared])}"
    yield f"  {revision}: {summary([reference[run] for run in shared])}"
    for run in shared:
        better, worse = changes(reference[run], outcomes[run])
        if better or worse:
            yield f"  {'WORSE' if worse else 'better'}: {run}: {', '.join(worse + better)}"
            yield f"      was {describe(reference[run])}"
            yield f"      now {describe(outcomes[run])}"
