"""A report's first screen: what was found, from what data, whether to trust it, and what to do next."""

from dataclasses import dataclass

from torchlpv.detection.result import Result
from torchlpv.model import Model
from torchlpv.model.labels import describe_variable
from torchlpv.model.state_model import StateModel
from torchlpv.report import wording
from torchlpv.report.excluded import record_name
from torchlpv.wording import counted, listed

# A sentence names this many functions or records. It counts any more.
MOST_NAMED = 3


@dataclass(frozen=True)
class Verdict:
    """`level` is "good", "doubt" or "bad"."""

    level: str
    headline: str
    next_step: str


def finding(result: Result) -> str:
    """What was found, in one sentence."""
    model = result.model
    if not isinstance(model, StateModel):
        return _equations_in_y(model)
    order, functions = len(model.states), _functions(list(model.subfunctions))
    if "equations" not in result.settings:
        return f"Found state equations of order {order}{_with(functions)}."
    parts = ([counted(len(result.parameters), "parameter")] if result.parameters else []) + functions
    form = f"your equations of order {order}" if order else "your static map"
    return f"Fitted {form}{_with(parts)}." if parts else f"Ran {form}, with nothing to fit."


def data(result: Result) -> str:
    """The records and their signals."""
    model, count = result.model, len(result.records)
    names = [record_name(result, number) for number in range(count)]
    if count > MOST_NAMED:
        names = [f"{count} records, from {names[0]} to {names[-1]}"]
    size = f"{sum(map(len, result.records)):,} samples" if count else "Sampled"
    source = f"From {listed(names)}: " if count else ""
    signals = [describe_variable(model.labels, signal) for signal in model.variables.signals]
    roles = {"output": signals[: model.variables.outputs], "input": signals[model.variables.outputs :]}
    sentences = [
        f"The {role}{'s are' if len(own) > 1 else ' is'} {listed(own)}." if own else f"There is no {role}."
        for role, own in roles.items()
    ]
    return " ".join([f"{source}{size} at {model.fs:.6g} Hz.", *sentences])


def verdict(result: Result) -> Verdict:
    """It draws on the result's own checks, and makes none."""
    check = result.validation
    run_again = "Follow the advice in the warnings below, and run it again."
    fresh_data = (
        "Check the model on a record that it has not seen, with task=simulate or with "
        "result.model.simulate(record). It holds only over the range of this data."
    )
    if check is None:
        return Verdict("doubt", "It was not checked on held-out data.", fresh_data)
    is_poor = any(each.name == "fit" and each.warning for each in result.diagnostics)
    if check.error is None or is_poor:
        return Verdict("bad", "Do not rely on it.", run_again if result.warnings else fresh_data)
    if result.warnings:
        return Verdict("doubt", "Use it with care.", run_again)
    if not result.certain:
        settle = (
            "The table of decisions marks what is in doubt. To settle that, record a longer test with a "
            "stronger, broadband input."
        )
        return Verdict("doubt", "Its structure is not settled.", settle)
    return Verdict("good", "It passed every check.", fresh_data)


def held_out(result: Result) -> str:
    """How close the held-out runs come. Their diagnostic also says if they had to be short."""
    for diagnostic in result.diagnostics:
        if diagnostic.name == "free run" and not diagnostic.warning:
            return diagnostic.message
    return wording.validation(result.validation) if result.validation else ""


def _equations_in_y(model: Model) -> str:
    structures, order = list(model.structures.values()), len(model.states)
    blocks = [block for structure in structures for block in structure.blocks]
    is_known = any(structure.known for structure in structures)
    parts = ["your known terms"] if is_known else []
    if len(blocks) > MOST_NAMED:
        parts.append(counted(len(blocks), "nonlinear function"))
    else:
        parts += [f"a nonlinear function of {_arguments(block)}" for block in blocks]
    delays = {name: seconds for structure in structures for name, seconds in structure.delays.items()}
    parts += [f"a dead time of {seconds:.3g} s in {name}" for name, seconds in delays.items()]
    is_linear = not blocks and not is_known
    if len(structures) == 1:
        return f"Found {'a linear' if is_linear else 'an'} equation of order {order}{_with(parts)}."
    kind = "linear equations" if is_linear else "equations"
    return f"Found {len(structures)} {kind}, together of order {order}{_with(parts)}."


def _arguments(block: tuple[str, ...]) -> str:
    return block[0] if len(block) == 1 else f"({', '.join(block)})"


def _functions(names: list[str]) -> list[str]:
    if len(names) > MOST_NAMED:
        return [counted(len(names), "learned function")]
    return [f"the learned function{'s' if len(names) > 1 else ''} {listed(names)}"] if names else []


def _with(parts: list[str]) -> str:
    return f", with {listed(parts)}" if parts else ""
