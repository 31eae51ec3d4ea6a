"""A formula's LaTeX as MathML, which a browser typesets with no script and no network.

Only the commands that `torchlpv.expressions.text.write` uses are understood.
"""

import re
from collections import deque
from html import escape

_TOKEN = re.compile(r"\\(?:operatorname|mathrm)\{(?:\w|\\_)+\}|\\[a-z]+|\\,|[\d.]+|\S")
_ACCENTS = {r"\dot": "˙", r"\ddot": "¨"}
_SPACE = '<mspace width="0.17em"></mspace>'
_SIGNS = {"-": "<mo>−</mo>", r"\cdot": "<mo>⋅</mo>", r"\,": _SPACE}
_BREAKS = ("<mo>+</mo>", _SIGNS["-"])


def typeset(latex: str) -> list[list[str]]:
    """For each line, a `<math>` element for each summand, since a browser wraps only between elements."""
    lines = []
    for line in latex.split("\\\\"):
        pieces = [""]
        for element in _row(deque(_TOKEN.findall(line))):
            if element in _BREAKS and not pieces[-1].endswith("<mo>=</mo>"):
                pieces.append(element.replace("<mo>", '<mo form="infix" lspace="0.25em" rspace="0.25em">'))
            else:
                pieces[-1] += element.replace("<mo>", '<mo lspace="0" rspace="0">', element in _BREAKS)
        lines.append([f'<math displaystyle="true">{piece}</math>' for piece in pieces])
    return lines


def _row(tokens: deque[str]) -> list[str]:
    """The elements up to the end of the present group."""
    elements: list[str] = []
    while tokens and (token := tokens.popleft()) not in ("}", r"\right"):
        if token in ("^", "_"):
            tag, base = "msup" if token == "^" else "msub", elements[-1]
            if tag == "msup" and base.startswith("<msub>"):
                tag, base = "msubsup", base.removeprefix("<msub>").removesuffix("</msub>")
            elements[-1] = f"<{tag}>{base}{_element(tokens.popleft(), tokens)}</{tag}>"
        else:
            elements.append(_element(token, tokens))
    return elements


def _element(token: str, tokens: deque[str]) -> str:
    def argument() -> str:
        return _element(tokens.popleft(), tokens)

    if token == "{":
        return f"<mrow>{''.join(_row(tokens))}</mrow>"
    if token == r"\left":
        opening, inner, closing = tokens.popleft(), "".join(_row(tokens)), tokens.popleft()
        fence = f'<mo lspace="0" rspace="0" stretchy="{str("<mfrac>" in inner).lower()}">{{}}</mo>'
        return f"<mrow>{fence.format(opening)}<mrow>{inner}</mrow>{fence.format(closing)}</mrow>"
    if token == r"\frac":
        return f"<mfrac>{argument()}{argument()}</mfrac>"
    if token == r"\sqrt":
        return f"<msqrt>{argument()}</msqrt>"
    if token in _ACCENTS:
        return f'<mover accent="true">{argument()}<mo>{_ACCENTS[token]}</mo></mover>'
    if token.startswith((r"\operatorname", r"\mathrm")):
        name = token[token.index("{") + 1 : -1].replace(r"\_", "_")
        return f"<mi>{name}</mi>"
    tag = "mn" if token[0].isdigit() else "mi" if token.isalpha() else "mo"
    return _SIGNS.get(token) or f"<{tag}>{escape(token)}</{tag}>"
