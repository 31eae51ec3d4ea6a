import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

from tests.model import known
from tests.report import results
from torchlpv.bases import Term
from torchlpv.data import Label
from torchlpv.detection.result import Validation
from torchlpv.report import draw
from torchlpv.report.figures import couplings, drawing, style
from torchlpv.variables import Variables

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def test_the_figures_show_the_true_curves():
    result = results.full(known.van_der_pol())
    drawn, (y, dy) = draw(result), result.trajectory[:, :2].T
    assert set(drawn) == {
        "overview",
        "summary",
        "f1",
        "f2",
        "validation",
        "operating_range",
        "coefficients",
        "hessian",
        "selectors",
    }
    curve, slope = (axes.lines[0].get_data() for axes in drawn["f2"].axes)
    np.testing.assert_allclose(curve[1], 2 * curve[0] + np.sin(2 * curve[0]), atol=0.01)
    np.testing.assert_allclose(slope[1], 2 + 2 * np.cos(2 * slope[0]), atol=0.05)
    np.testing.assert_allclose(drawn["coefficients"].axes[0].lines[0].get_ydata(), -1 - y * dy, atol=0.01)
    coloured = np.argwhere(~drawn["hessian"].axes[0].collections[0].get_array().mask)
    assert coloured.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1], [2, 2]]


@pytest.fixture(scope="module")
def coupled():
    return draw(results.coupled())


def test_each_equation_of_a_coupled_system_is_drawn_with_its_own_curves(coupled):
    assert {"couplings", "signals", "f1", "f2", "validation", "hessian"} <= set(coupled)
    u, f1 = coupled["f1"].axes[0].lines[0].get_data()
    np.testing.assert_allclose(f1, 2 * u - 0.1 * u**3, atol=1e-9)
    slopes = {axes.get_title(): axes.lines[0].get_ydata() for axes in coupled["coefficients"].axes}
    np.testing.assert_allclose(slopes["∂(d2y2)/∂y1"], 1 + 0.3 * results.coupled().trajectory[:, 1])
    assert "[rad/s²]" in coupled["f2"].axes[0].get_title()
    assert style.png(coupled["overview"]) and style.png(coupled["couplings"])


def test_the_couplings_are_those_of_the_equations():
    found = {
        (x.source, x.target): (x.variables, x.nonlinear, x.certain, x.delay)
        for x in couplings.links(results.coupled())
    }
    assert found == {
        ("y1", "y1"): (("y1",), False, True, 0),
        ("y2", "y1"): (("dy2",), False, False, 0),
        ("u", "y1"): (("u",), True, True, 0.206),
        ("y1", "y2"): (("y1",), True, True, 0),
        ("y2", "y2"): (("y2", "dy2"), True, True, 0),
    }


def test_what_was_set_aside_is_marked_and_flattens_nothing(coupled):
    current, angle, _ = coupled["signals"].axes
    assert current.lines[1].get_xdata().tolist() == [7.0, 9.5] and angle.lines[1].get_xdata().tolist() == [
        20.0
    ]
    assert max(np.abs(current.get_ylim())) < 1.5 and max(np.abs(angle.get_ylim())) < 4
    (gap,) = angle.collections[0].get_paths()
    assert gap.get_extents().intervalx == pytest.approx([15.0, 16.5])


def test_no_line_joins_two_held_out_stretches(coupled):
    for line in coupled["validation"].axes[0].lines:
        time, y = line.get_data()
        steps = np.diff(time)[np.isfinite(np.diff(y))]
        assert len(steps) == 298 and steps == pytest.approx(0.05)
    assert "model, off by 0.96 %" in coupled["validation"].axes[0].get_legend_handles_labels()[1]


@pytest.mark.parametrize("name", [r"$\frac{$ _a^", r"\$x$ \\$", "$" * 301, "変位 \U0001f600\n\x00"])
def test_names_stay_text_whatever_the_users_matplotlib_settings(name):
    result = results.bare(known.duffing(labels={"y": Label(name, name)}))
    with matplotlib.rc_context({"text.usetex": True}):
        before = dict(matplotlib.rcParams)
        figure = drawing.overview_figure(result)
        assert style.png(figure).startswith(b"\x89PNG")
        assert dict(matplotlib.rcParams) == before
    assert not any(matplotlib.cbook.is_math_text(text.get_text()) for text in figure.findobj(Text))


def four_together():
    variables = Variables(1, 1)
    terms = [known.monomial(variables, *variables.names)]
    return known.fitted(lambda y, dy, u, du: y * dy * u * du, variables, terms)


@pytest.mark.parametrize(
    "make",
    [
        four_together,
        lambda: known.fitted(lambda y: 0 * y, Variables(0, 0, 0), [Term()]),
        lambda: known.linear({"y": -1.0, "du4": 1.0}, inputs=4),
    ],
    ids=["one large block", "a constant", "fourteen variables"],
)
def test_unusual_models_are_drawn(make):
    time = np.arange(9.0)
    result = results.bare(make(), validation=Validation(time, np.sin(time), None, None, None, None))
    for figure in draw(result).values():
        assert style.png(figure)
