"""Typeset formulas, read back as XML."""

from xml.etree import ElementTree

from torchlpv.expressions.parser import read
from torchlpv.expressions.text import write
from torchlpv.report.mathml import typeset


def elements(text):
    latex = write(read(text, ["y", "dy"], []), ["y_{1}", r"\dot{y}"], latex=True)
    (line,) = typeset(rf"\ddot{{y}} = {latex}")
    return [ElementTree.fromstring(piece) for piece in line]


def test_a_line_may_wrap_only_between_its_summands():
    pieces = ["".join(x.itertext()) for x in elements("-2.5*sin(y - 1) + 3e-7*abs(dy) - y")]
    assert pieces == ["y¨=−2.5sin(y1−1)", "+3⋅10−7|y˙|", "−y1"]


def test_fractions_roots_and_powers_nest():
    (whole,) = elements("y / sqrt(1 + (y - dy)**2)")
    above, below = whole.find("mfrac")
    base, exponent = below.find("msqrt/mrow/msup")
    assert ["".join(x.itertext()) for x in (above, base, exponent)] == ["y1", "(y1−y˙)", "2"]
