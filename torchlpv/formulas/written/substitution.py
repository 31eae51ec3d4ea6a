"""Written equations with a closed form in the place of one unknown function.

The form goes into the equations' text, which is then read again. So the formula's model is an ordinary
fitted one, and its `equation` can be given to `fit`.
"""

import ast
from dataclasses import replace

import numpy as np

from torchlpv.errors import SettingError
from torchlpv.expressions.graph import parameter
from torchlpv.expressions.parser import NotMathematics, parse
from torchlpv.expressions.text import write
from torchlpv.formulas.form_search import ParametricForm
from torchlpv.formulas.notation import fresh_names
from torchlpv.proposals.written.models import WrittenModel, written_model
from torchlpv.proposals.written.reading import WrittenEquations, read_equations


def with_own_constant(form: ParametricForm, size: float) -> ParametricForm:
    """The form with any constant inside its expression, as a last parameter of about that `size`."""
    if form.constant is None:
        return form
    expression = form.expression + parameter(len(form.values))
    return ParametricForm(
        expression, np.append(form.values, form.constant), np.append(form.sizes, size), None
    )


def names_for(written: WrittenEquations, form: ParametricForm) -> list[str]:
    """A name for each of the form's parameters that the equations do not use yet."""
    fresh = fresh_names({name for each in written.statements for name in (each.name, *each.names)})
    return [next(fresh) for _ in form.values]


def with_form(model: WrittenModel, function: str, form: ParametricForm) -> WrittenModel | None:
    """The model with the form at each use of the `function`, and with all its other values as they are.

    It is None if the form makes a line too long to read, or leaves a state or an input unused.
    """
    task, present = model.task, model.present
    before, names = task.written, names_for(task.written, form)
    try:
        text = _substituted(before, function, form, names)
        written = read_equations(text, len(before.outputs), before.columns, before.parameters)
    except (SettingError, NotMathematics):
        return None
    if _layout(written) != _layout(before) or not set(before.parameters) <= set(written.parameters):
        return None
    values = replace(
        present,
        parameters={**present.parameters, **dict(zip(names, form.values[:, None], strict=True))},
        sizes={**present.sizes, **dict(zip(names, form.sizes.tolist(), strict=True))},
        curves={name: curve for name, curve in present.curves.items() if name != function},
    )
    new = written_model(replace(task, written=written), values)
    # A state that only the curve depended on has no zero of its own, and keeps the one that it was given.
    equations = replace(new.equations, scales=model.equations.scales)
    return replace(new, equations=equations, fixed_states=model.fixed_states)


def _layout(written: WrittenEquations) -> tuple:
    return written.states, [each.name for each in written.inputs], written.derivatives


def _substituted(written: WrittenEquations, function: str, form: ParametricForm, names: list[str]) -> str:
    class Substitution(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            self.generic_visit(node)
            if ast.unparse(node.func) != function:
                return node
            arguments = [f"({ast.unparse(argument)})" for argument in node.args]
            return parse(write(form.expression, arguments, names, times=" * ")).tree

    lines = []
    for statement in written.statements:
        if statement.kind == "definition" and function in statement.names:
            tree = Substitution().visit(parse(statement.source.text).tree)
            lines.append(f"{statement.name} = {ast.unparse(tree)}")
        elif statement.kind != "guess":
            lines.append(statement.text)
    return "\n".join(lines)
