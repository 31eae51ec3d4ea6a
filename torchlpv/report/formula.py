"""What the terminal and the HTML say about a formula."""

from torchlpv.formulas import Formula, RunnerUp
from torchlpv.model.state_model import StateModel
from torchlpv.wording import percent


def forms(formula: Formula) -> list[str]:
    """The equations with the parameters' names."""
    if isinstance(formula.model, StateModel):
        return [f"{left} = {form}" for left, form in formula.forms.items()]
    variables = formula.model.variables
    return [f"{variables.of_output(i).target} = {form}" for i, form in enumerate(formula.forms.values())]


def remarks(formula: Formula) -> list[str]:
    """How well it runs, why any curve stays, and the near ties."""
    found = []
    if formula.error is not None and formula.curve_error is not None:
        source = "fitted" if isinstance(formula.model, StateModel) else "detected"
        found.append(
            f"On held-out data the formula is off by {percent(formula.error)}, and the {source} model by "
            f"{percent(formula.curve_error)}."
        )
    found += [f"{name} stays a curve: {reason}." for name, reason in formula.curves.items()]
    if formula.restructured:
        found.append(
            f"For {' and '.join(formula.restructured)}, the formula has another structure than was detected. "
            "Along a free response, variables can stand in for each other, and this is the simplest law "
            "found. A record from another initial state would settle it."
        )
    return [*found, *(_near_tie(each, len(formula.forms) > 1) for each in formula.runners_up)]


def _near_tie(rival: RunnerUp, several: bool) -> str:
    place = ", ".join(f"{name} = {value:.3g}" for name, value in rival.where.items())
    return (
        f"{f'For {rival.output}, the' if several else 'The'} data can hardly tell {rival.chosen} from "
        f"{rival.text} (a margin of {rival.margin:.1f} nats). Measure near {place}, where they differ by "
        f"{rival.difference:.2g}."
    )
