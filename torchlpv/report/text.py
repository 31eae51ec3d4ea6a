"""A result as plain text, for a terminal."""

import textwrap
from collections.abc import Sequence

from torchlpv.detection.result import Decision, Result
from torchlpv.model.labels import printable
from torchlpv.report import wording

WIDTH = 100
# Pairs of variables outnumber all else, so a longer table sums up those that are certainly separate.
MAX_ROWS = 30


def describe(result: Result) -> str:
    """The equation on the first line, then the evidence for it and the diagnostics."""
    model, check = result.model, result.validation
    terms = [f"  {t.value} ± {t.half_width}  {t.variable}" for t in wording.linear_terms(model)]
    minor = [_item(wording.percent(x.size).rjust(9), x.description) for x in result.minor_effects]
    checks = [_item("warning" if x.warning else "ok     ", x.message) for x in result.diagnostics]
    diagnosed = any(diagnostic.name == "free run" for diagnostic in result.diagnostics)
    sections = [
        [result.equation, *(f"  {signal}" for signal in wording.signals(model))],
        _decisions(result.decisions),
        [_wrap(wording.summary(result))],
        _titled("Linear terms, with 95 % bands:", terms) + [_wrap(wording.constant(model))],
        _titled("Minor effects that are left out, as shares of the output:", minor),
        [_wrap(wording.validation(check))] if check and not diagnosed else [],
        _titled("Diagnostics:", checks),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _decisions(decisions: Sequence[Decision]) -> list[str]:
    if not decisions:
        return []
    plain = [
        d for d in decisions if d.question == "interacts" and d.certain and not d.answer and d.margin > 0
    ]
    folded = plain if len(decisions) > MAX_ROWS and len(plain) > 1 else []
    shown = [decision for decision in decisions if decision not in folded]
    rows = [("decision", "margin (nats)", "effect", "")]
    rows += [(d.claim, wording.margin(d), wording.effect(d), wording.verdict(d)) for d in shown]
    if folded:
        weakest = wording.margin(min(folded, key=lambda decision: decision.margin))
        rows.append((f"{len(folded)} more pairs are separate", f"{weakest} or more", "", "certain"))
    widths = [max(len(row[column]) for row in rows) for column in range(3)]
    measured, lines = any(decision.effect is not None for decision in shown), []
    for (claim, margin, effect, verdict), decision in zip(rows, [None, *shown, None], strict=False):
        cells = [
            claim.ljust(widths[0]),
            margin.rjust(widths[1]),
            *[effect.rjust(widths[2])] * measured,
            verdict,
        ]
        lines.append("   ".join(cells).rstrip())
        if decision and not decision.certain and decision.runner_up:
            lines.append(f"    runner-up: {printable(decision.runner_up)}")
    return lines


def _titled(title: str, lines: list[str]) -> list[str]:
    return [title, *lines] if lines else []


def _item(mark: str, words: str) -> str:
    return _wrap(words, f"  {mark}  ")


def _wrap(words: str, first: str = "") -> str:
    # A no-break space keeps a percentage with its number.
    lines = textwrap.fill(
        printable(words).replace(" %", "\xa0%"),
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return lines.replace("\xa0%", " %")
