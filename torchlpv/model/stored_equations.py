"""State equations as JSON values, and back. Expressions are a list of nodes, and never text to be parsed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from torchlpv.data import Label
from torchlpv.expressions.graph import BINARY, FUNCTIONS, Expression, nodes_of, number
from torchlpv.expressions.splines import Knots, TensorSpline
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.state_equations import Curve, Input, Scales, StateEquations
from torchlpv.variables import MAX_DERIVATIVE

# A surface of more axes than this is nothing that torchlpv fits, and its machine code would be vast.
MOST_AXES = 3


def describe(fitted: FittedEquations) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The model's description, and its arrays."""
    equations, scales = fitted.equations, fitted.equations.scales
    nodes = nodes_of([*equations.rates, *equations.outputs, *(each.delay for each in equations.inputs)])
    places = {node: place for place, node in enumerate(nodes)}
    description = {
        "text": fitted.text,
        "nodes": [_describe_node(node, places) for node in nodes],
        "states": list(equations.states),
        "inputs": [{"name": x.name, "column": x.column, "delay": places[x.delay]} for x in equations.inputs],
        "rates": [places[rate] for rate in equations.rates],
        "outputs": [places[output] for output in equations.outputs],
        "columns": equations.columns,
        "derivatives": equations.derivatives,
        "parameters": list(equations.parameters),
        "curves": [
            {**curve._asdict(), "spline": _describe_spline(curve.spline)} for curve in equations.curves
        ],
        "scales": {x: getattr(scales, x).tolist() for x in ("rates", "outputs", "start", "start_deviation")},
        "fs": float(fitted.fs),
        "held": bool(fitted.held),
        "labels": {key: {"name": x.name, "unit": x.unit} for key, x in fitted.labels.items()},
    }
    arrays = {"weights": fitted.values, "spread": fitted.spread, "lower": fitted.lower, "upper": fitted.upper}
    return description, arrays | {"centre": scales.centre, "scale": scales.scale}


def rebuild(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> FittedEquations:
    nodes: dict[int, Expression] = {}
    for entry in description["nodes"]:
        nodes[len(nodes)] = _rebuild_node(entry, nodes)
    scales: dict[str, Any] = {key: np.array(values, float) for key, values in description["scales"].items()}
    equations = StateEquations(
        states=tuple(map(str, description["states"])),
        inputs=tuple(
            Input(str(x["name"]), int(x["column"]), nodes[x["delay"]]) for x in description["inputs"]
        ),
        rates=tuple(nodes[place] for place in description["rates"]),
        outputs=tuple(nodes[place] for place in description["outputs"]),
        scales=Scales(centre=arrays["centre"], scale=arrays["scale"], **scales),
        columns=int(description["columns"]),
        derivatives=int(description["derivatives"]),
        parameters=tuple(map(str, description["parameters"])),
        curves=tuple(map(_rebuild_curve, description["curves"])),
    )
    return FittedEquations(
        equations,
        values=arrays["weights"],
        spread=arrays["spread"],
        lower=arrays["lower"],
        upper=arrays["upper"],
        fs=float(description["fs"]),
        held=bool(description["held"]),
        labels={key: Label(str(x["name"]), str(x["unit"])) for key, x in description["labels"].items()},
        text=str(description["text"]),
    )


def fault(fitted: FittedEquations) -> str | None:
    """What makes the parts disagree. The compiled code checks no index, so it must never see such a model."""
    equations, scales, size = fitted.equations, fitted.equations.scales, len(fitted.values)
    if not 0 <= equations.derivatives <= MAX_DERIVATIVE or not equations.outputs:
        return "it has no output, or an impossible order of derivative"
    order, variables = equations.order, len(equations.names)
    lengths = {"centre": variables, "scale": variables, "outputs": len(equations.outputs)}
    shapes: list[tuple[np.ndarray, tuple[int, ...]]] = [
        (getattr(scales, x.name), (lengths.get(x.name, order),)) for x in fields(scales)
    ]
    shapes += [(fitted.lower, (variables,)), (fitted.upper, (variables,)), (fitted.values, (size,))]
    shapes += [(fitted.spread, (size, *fitted.spread.shape[-1:]))]
    if len(equations.rates) != order or any(values.shape != shape for values, shape in shapes):
        return "the shape of an array does not suit its states and parameters"
    if not all(values.dtype == np.float64 and np.isfinite(values).all() for values, _ in shapes):
        return "an array holds a missing or infinite value"
    if not all(0 < x < math.inf for x in (*scales.scale, *scales.rates, *scales.outputs, fitted.fs)):
        return "a scale or the sample rate is not positive"
    if any(each.delay.varies or not 0 <= each.column < equations.columns for each in equations.inputs):
        return "an input does not exist, or its dead time is no constant"
    # A curve's name becomes the name of its files.
    named = [*equations.parameters, *(curve.name for curve in equations.curves)]
    if not all(name.isidentifier() for name in named) or len(set(equations.names)) < variables:
        return "a name is no single word, or two variables share one"
    nodes = nodes_of([*equations.rates, *equations.outputs, *(each.delay for each in equations.inputs)])
    limits = {"variable": variables, "parameter": size}
    splines = [x.value for x in nodes if x.operation == "spline"] + [x.spline for x in equations.curves]
    if (
        len(equations.parameters) > size
        or any(not 0 <= x.value < limits[x.operation] for x in nodes if x.operation in limits)
        or any(not 0 <= x.first <= size - x.size for x in splines)
    ):
        return "an expression names a variable or a parameter that does not exist"
    return None


def _describe_node(node: Expression, places: Mapping[Expression, int]) -> list[Any]:
    """The operation, and then a leaf's value, or the places of the arguments among the earlier nodes."""
    if not node.arguments:
        return [node.operation, node.value]
    shape = [_describe_spline(node.value)] if node.operation == "spline" else []
    return [node.operation, *shape, *(places[argument] for argument in node.arguments)]


def _rebuild_node(entry: Sequence[Any], earlier: Mapping[int, Expression]) -> Expression:
    operation, first, *others = entry
    if operation == "number" and not others and math.isfinite(first):
        return number(first)
    if operation in ("variable", "parameter") and not others:
        return Expression(operation, (), int(first))
    if operation == "spline" and len((shape := _rebuild_spline(first)).axes) == len(others):
        return Expression(operation, tuple(earlier[place] for place in others), shape)
    if operation not in {0: FUNCTIONS, 1: BINARY}.get(len(others), ()):
        raise ValueError(f"there is no operation {str(operation)[:40]!r} with these arguments")
    return Expression(operation, tuple(earlier[place] for place in (first, *others)))


def _describe_spline(spline: TensorSpline) -> dict[str, Any]:
    return {"knots": [list(axis.places) for axis in spline.axes], "first": spline.first}


def _rebuild_spline(description: Mapping[str, Any]) -> TensorSpline:
    axes = [tuple(map(float, places)) for places in description["knots"]]
    rising = all(len(x) > 1 and np.isfinite(x).all() and np.diff(x).min() > 0 for x in axes)
    if not rising or not 0 < len(axes) <= MOST_AXES:
        raise ValueError("a spline has an impossible number of axes, or knots that do not increase")
    return TensorSpline(tuple(map(Knots, axes)), int(description["first"]))


def _rebuild_curve(description: Mapping[str, Any]) -> Curve:
    spline, arguments = _rebuild_spline(description["spline"]), tuple(map(str, description["arguments"]))
    ranges = tuple((float(low), float(high)) for low, high in description["ranges"])
    if not len(spline.axes) == len(arguments) == len(ranges):
        raise ValueError("a curve does not have one name and one range for each axis")
    return Curve(str(description["name"]), arguments, spline, ranges)
