import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

from tests.model import known
from tests.report import results
from torchlpv.bases import Term
from torchlpv.data import Label
from torchlpv.detection.result import Validation
from torchlpv.report import draw, figures, style
from torchlpv.variables import Variables

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def test_the_figures_show_the_true_curves():
    result = results.full(known.van_der_pol())
    drawn, (y, dy) = draw(result), result.trajectory[:, :2].T
    assert set(drawn) == {"overview", "f1", "f2", "validation", "coefficients", "hessian", "selectors"}
    curve, slope = (axes.lines[0].get_data() for axes in drawn["f2"].axes)
    np.testing.assert_allclose(curve[1], 2 * curve[0] + np.sin(2 * curve[0]), atol=0.01)
    np.testing.assert_allclose(slope[1], 2 + 2 * np.cos(2 * slope[0]), atol=0.05)
    np.testing.assert_allclose(drawn["coefficients"].axes[0].lines[0].get_ydata(), -1 - y * dy, atol=0.01)
    coloured = np.argwhere(~drawn["hessian"].axes[0].images[0].get_array().mask)
    assert coloured.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1], [2, 2]]


@pytest.mark.parametrize("name", [r"$\frac{$ _a^", r"\$x$ \\$", "$" * 301, "変位 \U0001f600\n\x00"])
def test_names_stay_text_whatever_the_users_matplotlib_settings(name):
    result = results.bare(known.duffing(labels={"y": Label(name, name)}))
    with matplotlib.rc_context({"text.usetex": True}):
        before = dict(matplotlib.rcParams)
        figure = figures.overview_figure(result)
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
