"""Expressions as text and as LaTeX, for a reader."""

import re
from collections.abc import Sequence

from torchlpv.expressions.graph import Expression

# How tightly a piece of text holds together.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def write(
    expression: Expression,
    variables: Sequence[str],
    parameters: Sequence[str] = (),
    latex: bool = False,
    *,
    curves: Sequence[str] = (),
    times: str = " ",
) -> str:
    """For example `-4.00 sin(y) + 3 u`. Each of `parameters` is a name, or a number as it is to be shown.

    `curves` names each spline, by the position of its first weight. `times` stands between two factors.
    """

    def enclosed(text: str) -> str:
        return rf"\left({text}\right)" if latex else f"({text})"

    def whole(part: Expression) -> str:
        negative, text, _ = signed(part)
        return "-" * negative + text

    def bracketed(part: Expression, least: int) -> str:
        negative, text, binding = signed(part)
        return enclosed("-" * negative + text) if negative or binding < least else text

    def factor(part: Expression, least: int) -> tuple[bool, str]:
        negative, text, binding = signed(part)
        if binding == _SUM:
            return False, enclosed("-" * negative + text)
        return negative, enclosed(text) if binding < least else text

    def signed(part: Expression) -> tuple[bool, str, int]:
        """Whether a minus sign comes first, the text after it, and how tightly that binds."""
        if part.operation == "variable":
            return False, variables[int(part.value)], _ATOM
        if not part.arguments:
            text = _digits(part.value) if part.operation == "number" else parameters[int(part.value)]
            if latex and (tens := re.fullmatch(r"-?([\d.]+)e([+-]\d+)", text)):
                return text.startswith("-"), rf"{tens[1]} \cdot 10^{{{int(tens[2])}}}", _PRODUCT
            return text.startswith("-"), text.removeprefix("-"), _ATOM
        first, last = part.arguments[0], part.arguments[-1]
        if part.operation == "add":
            (negative, left, _), (minus, right, _) = signed(first), signed(last)
            return negative, f"{left} {'-' if minus else '+'} {right}", _SUM
        if part.operation == "multiply":
            (negative, left), (minus, right) = factor(first, _PRODUCT), factor(last, _PRODUCT)
            if right[0].isdigit() or " / " in left:
                between = r" \cdot " if latex else " * "
            else:
                between = r"\," if latex else times
            return negative != minus, right if left == "1" else left + between + right, _PRODUCT
        if part.operation == "divide" and latex:
            negative, left, binding = signed(first)
            above = whole(first) if binding == _SUM else left
            return negative and binding != _SUM, rf"\frac{{{above}}}{{{whole(last)}}}", _PRODUCT
        if part.operation == "divide":
            (negative, left), (minus, right) = factor(first, _PRODUCT), factor(last, _POWER)
            return negative != minus, f"{left} / {right}", _PRODUCT
        if part.operation == "power":
            exponent = f"{{{whole(last)}}}" if latex else bracketed(last, _ATOM)
            return False, f"{bracketed(first, _ATOM)}^{exponent}", _POWER
        name, inner = part.operation.removesuffix("imum"), ", ".join(map(whole, part.arguments))
        if name == "spline":
            return False, curves[part.value.first] + enclosed(inner), _ATOM
        if latex and name in ("sqrt", "abs"):
            return False, rf"\sqrt{{{inner}}}" if name == "sqrt" else rf"\left|{inner}\right|", _ATOM
        return False, (rf"\operatorname{{{name}}}" if latex else name) + enclosed(inner), _ATOM

    return whole(expression)


def _digits(value: float) -> str:
    """All the digits of a decimal number, or the first ten of one that does not end, such as 1/3."""
    exact = f"{value:.14g}"
    return exact if float(exact) == value else f"{value:.10g}"
