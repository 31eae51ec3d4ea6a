"""What the names in written equations mean, and how a slip in them is pointed out."""

import re

import numpy as np
import pytest

import torchlpv
from tests.proposals import plants
from torchlpv import SettingError
from torchlpv.expressions.arrays import values_at
from torchlpv.proposals.written.reading import read_equations


@pytest.mark.parametrize(
    ("text", "states", "parameters"),
    [
        ("d3y = u - a*y", ("y", "dy", "d2y"), ("a",)),
        ("drag = c*dy*abs(dy); d2y = u - drag", ("y", "dy"), ("c",)),
        ("dy = -d*y + delta*u", ("y",), ("d", "delta")),
        ("d2q = u - k*q; dz = dq - z; y = k*z", ("q", "dq", "z"), ("k",)),
        ("a = 0.8\ndy = -a*y + b*u", ("y",), ("b",)),
        ("y = gain*u", (), ("gain",)),
        ("dy = x*u - y; x ~ 2", ("y",), ("x",)),
        ("\ufeff# θ is the angle\r\n\tdθ = -θ/τ + u  # °\r\n\r\ny = 增益*θ;\r\n", ("θ",), ("τ", "增益")),
        # The micro sign and the Greek letter are one name, which keeps its first spelling.
        ("dy = -\u00b5*y + \u03bc*u; \u03bc ~ 2", ("y",), ("\u00b5",)),
    ],
)
def test_states_and_parameters_are_told_apart(text, states, parameters):
    written = read_equations(text, outputs=1, inputs=1)
    assert (written.states, written.parameters) == (states, parameters)


def test_the_mathematics_is_that_of_print():
    written = read_equations("dy = −a·y^2 + 2^3^2 × u / 4 / 2 - -max(y, u) + sqrt(y - 10) + pi", 1, 1)
    (found,) = values_at(written.rates, np.array([[3.0, 5.0]]), np.array([0.5]))[0]
    assert found == pytest.approx(-0.5 * 9 + 512 * 5 / 8 + 5 + 0 + np.pi)


# A § marks the place that the error must point at.
SLIPS = {
    "dy = -y + §x": "no line gives its rate. Add a line dx = …",
    "dy = -y + z\nz = w\nw = §z + 1": "z needs w needs z. Solve them for z, or make it a state with dz",
    "dy = u - §dy": "dy needs dy. Solve them for dy.\n",
    "dy = u - §d2y": "Solve the equation of y for d2y",
    "dy = -y + u/(§a - a)": "divides by zero. Mend the denominator",
    "z = 0\n\n   dy = -y^2 + u^2**2/§z": "divides by zero",
    "dy = §__import__('os').system('exit')": "Write numbers, names",
    "dy = §u.real": "it holds 'u.real'",
    "dy = §[u][0]": "Write numbers, names",
    "dy = §u if y else 0": "Write numbers, names",
    "dy = §'u'": "Write numbers, names",
    "dy = -y + §b*u % gain": "A comment starts with #",
    "dy = -§lambda*y + u": "lambda is a reserved word. Give it another name",
    "dy = -τ*y + u§²": "Write x**2 for a power",
    "dy = -a*y §+\n  b*u": "Keep it on one line",
    "dy = y^2 + §2y": "an operator such as * is missing",
    "dy = §(u - y": "a bracket",
    "dy =§": "the right side is missing",
    "§m*dy = u": "Solve for the highest derivative",
    "§dy/dt = u": "Solve for the highest derivative",
    "dy = u - §y(t)": "Write y alone",
    "dy = -y + §u2": "the data has no u2. Its signals are y, u",
    "dy = u - y; §dy = u": "an earlier line already gives dy",
    "§u = 3\ndy = u": "u is an input",
    "dy = u*§t": "add the state dclock = 1",
    "dy = §u(t + 1)": "Write u(t - lag)",
    "dy = §u(t - y)": "no constant dead time",
    "dy = §log10(u)": "there is no function log10",
    "dy = §sin(u, y)": "sin takes one argument",
    "dy = §f(u, y, u*y)": "one argument or two different ones",
    "dy = §f(u, u)": "one argument or two different ones",
    "dy = f(u) + §f(u, y)": "as many at every use",
    "dy = a(u) + §a": "a is used as a function too",
    "dy = §k(2)": "For a product, write k*(…)",
    "dy = u\n§k = 3": "no equation uses k",
    "dy = a*u\na ~ §b": "Give the guess of a as a number",
    "dy = a*u\n§b ~ 1": "b is no parameter or state",
    "dy = u\n§x(0) = 1": "x is no state",
    "dy = §1e999*u": "infinite",
}


@pytest.mark.parametrize(("marked", "words"), SLIPS.items(), ids=range(len(SLIPS)))
def test_an_error_has_its_line_its_place_and_a_remedy(marked, words):
    *earlier, start = marked.partition("§")[0].split("\n")
    with pytest.raises(SettingError) as refusal:
        read_equations(marked.replace("§", ""), outputs=1, inputs=1)
    message, line, caret = str(refusal.value).split("\n")
    assert message.startswith(f"Line {len(earlier) + 1} of the equations, column {len(start) + 1}: ")
    assert words in f"{message}\n"
    assert line[: caret.index("^")].strip() == start.strip()


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        ("dx = u - x", {}, "do not give the output y. The data has y. Add a line y = …"),
        ("# nothing", {}, "have 0 statements"),
        ("models/plant.txt", {}, "looks like a file's name"),
        (None, {}, "Give their text"),
        ("dy = u(t - 500) - y", {}, "A dead time is 500 s, and the longest record lasts 40 s"),
        ("dy = u/x\ndx = -x\nx(0) = 0", {}, "Line 1 of the equations, column 6: this divides by zero"),
        ("dy = u - y\ndz = 1\nw = y*z\ndy2 = w", {}, "Line 4 of the equations, column 1: the data has no y2"),
        ("dy = u - a*y", {"start": {"b": 1}}, "'b', which is no parameter of the equations. It may name a"),
        ("dy = u - a*y", {"start": {"a": "1"}}, "Give a finite number"),
        ("dy = u - a*y", {"start": [1.0]}, "Give its values by name"),
        ("dy = u - a*y", {"bounds": {"a": 0}}, "Give (lowest, highest)"),
        ("dy = u - a*y", {"bounds": {"a": (2, 1)}}, "a must lie between 2 and 1"),
        ("dy = u - a*y", {"bounds": {"a": (1, 2)}, "start": {"a": 5}}, "a start between them"),
        ("dy = u - a*y", {"per_record": ["y"]}, "per_record names 'y'"),
        ("dy = u - a*y", {"per_record": 3}, "Give a list of parameters"),
    ],
)
def test_what_cannot_be_fitted_is_refused(text, arguments, words):
    with pytest.raises(SettingError, match=re.escape(words)):
        torchlpv.fit(text, plants.lag(), **arguments)
