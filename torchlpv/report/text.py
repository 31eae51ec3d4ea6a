"""A result as plain text, for a terminal."""

import textwrap
from collections.abc import Sequence

from torchlpv.detection.result import Result
from torchlpv.formulas import Formula
from torchlpv.model import Model
from torchlpv.model.labels import printable
from torchlpv.report import chains, wording
from torchlpv.report.excluded import set_aside
from torchlpv.report.formula import remarks

WIDTH = 100


def describe(result: Result) -> str:
    """The equations on the first lines, then the evidence for them and the diagnostics."""
    check, equations = result.validation, wording.equations_in_y(result.model)
    minor = [_item(wording.percent(x.size).rjust(9), x.description) for x in result.minor_effects]
    lost = [_item(f"{x.samples:9,}", f"of {x.signal}: {x.cause}, {x.places}") for x in set_aside(result)]
    checks = [
        _item("warning" if x.warning else "ok     ", x.message) for x in wording.other_diagnostics(result)
    ]
    diagnosed = any(diagnostic.name == "free run" for diagnostic in result.diagnostics)
    held_out = [wording.validation(check)] if check and not diagnosed else []
    sections = [
        *(
            [printable(heading), *(_item(f"{n}.", words) for n, words in enumerate(stages, start=1))]
            for diagram in result.diagrams
            for heading, stages in chains.stages(result.model, diagram)
        ),
        _wrapped(chains.CONVENTION) if result.diagrams else [],
        [result.equation, *(f"  {signal}" for signal in wording.signals(result.model))],
        _wrapped(wording.linear_answer(result)),
    ]
    for output, model in equations.items():
        heading = [f"The equation of {output}:  {model.equation}"] * (len(equations) > 1)
        sections += [heading, _table(wording.decision_rows(result, output)), _terms(model)]
    sections.append(_table(wording.element_rows(result)))
    parameters = wording.parameters(wording.by_record(result, result.parameters))
    named = [f"  {name} = {value} ± {half}" for name, value, half in parameters]
    sections += [
        _titled(("The known terms' parameters" if equations else "Parameters") + ", with 95 % bands:", named),
        _titled("Learned functions:", [] if equations else _learned(result.model)),
        _wrapped(wording.summary(result)),
        _titled("Minor effects that are left out, as shares of the output:", minor),
        _titled("Samples that the fit does without:", lost),
        _wrapped(*held_out, wording.validation_by_output(result)),
        _titled("Diagnostics:", checks),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def describe_formula(formula: Formula) -> str:
    """Its equations, and then how far they can be believed."""
    lines = [f"  {line}" for line in formula.text.splitlines()]
    return "\n".join(["Formula:", *lines, *_wrapped(*remarks(formula))])


def _learned(model: Model) -> list[str]:
    lines = []
    for part in model.subfunctions.values():
        ranges = zip(part.variables, part._function.ranges, strict=True)
        spans = " and ".join(f"{name} from {low:.3g} to {high:.3g}" for name, (low, high) in ranges)
        lines.append(f"  {part}, for {spans}")
    return lines


def _terms(model: Model) -> list[str]:
    terms = [f"  {t.value} ± {t.half_width}  {t.variable}" for t in wording.linear_terms(model)]
    return _titled("Linear terms, with 95 % bands:", terms) + _wrapped(wording.constant(model))


def _table(rows: Sequence[wording.Row]) -> list[str]:
    if not rows:
        return []
    measured, lines = any(row.effect for row in rows), []
    rows = [wording.Row("decision", "margin (nats)", "effect", ""), *rows]
    claims, margins, effects = (
        max(len(getattr(row, x)) for row in rows) for x in ("claim", "margin", "effect")
    )
    for row in rows:
        cells = [row.claim.ljust(claims), row.margin.rjust(margins), *[row.effect.rjust(effects)] * measured]
        lines.append("   ".join([*cells, row.verdict]).rstrip())
        if row.runner_up:
            lines.append(f"    runner-up: {row.runner_up}")
    return lines


def _wrapped(*paragraphs: str) -> list[str]:
    return [_wrap(words) for words in paragraphs if words]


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
