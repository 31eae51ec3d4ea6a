"""Reading and writing expressions as text."""

import math

import pytest

from torchlpv.errors import SettingError
from torchlpv.expressions.parser import read
from torchlpv.expressions.text import write

NAMES = ("y", "dy", "u")


def test_it_reads_what_python_would_compute():
    names = []
    expression = read("-k*sin(y)^2 + 3*u/(c + abs(dy)) - max(y, pi) + atan(k)", NAMES, names)
    expected = -2 * math.sin(0.4) ** 2 + 3 * 1.5 / (5 + 0.7) - math.pi + math.atan(2)
    assert names == ["k", "c"]
    assert expression.evaluate((0.4, -0.7, 1.5), (2.0, 5.0)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ("-k*sin(y) + 3*u", "-k sin(y) + 3 u"),
        ("y - (dy - u)", "y - (dy - u)"),
        ("-(y + dy)*u", "-(y + dy) u"),
        ("y/(2*u)", "y / (2 u)"),
        ("y/u*dy", "y / u * dy"),
        ("(-y)**2 - y**-2", "(-y)^2 - y^(-2)"),
        ("y*2 + (-u - dy)", "y * 2 - u - dy"),
        ("min(y, -1)", "min(y, -1)"),
    ],
)
def test_it_writes_brackets_and_signs_where_they_are_needed(given, written):
    names = []
    assert write(read(given, NAMES, names), NAMES, names) == written


@pytest.mark.parametrize(
    "text",
    [
        *("print('y')", "y.real", "y[0]", "lambda: 1", "'y'", "y if u else dy", "y < u", "y % 2", "2j * y"),
        *("3 y", "d2y = -y", "", "sin", "sin(y, u)", "sin(x=y)", "1/0", "9**9**9", "1" + "0" * 400, "True"),
        *("(" * 500 + "y" + ")" * 500, "y+" * 900 + "y", "y\0"),
    ],
    ids=lambda text: repr(text[:12]),
)
def test_anything_else_is_refused(text):
    with pytest.raises(SettingError, match="not plain mathematics"):
        read(text, NAMES, [])
