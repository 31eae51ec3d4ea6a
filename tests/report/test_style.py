import io
import warnings

import pytest

from torchlpv import TorchLPVWarning
from torchlpv.report.figures import style


@pytest.mark.parametrize("name", ["入力電圧のテスト", "输出位移", "출력", "y⁽⁴⁾ ″ … °C", r"$\frac{$ ${x} \$"])
def test_names_are_drawn_with_their_own_glyphs(name):
    with style.styled(), warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each glyph that it lacks
        figure, axes = style.new_figure()
        axes[0, 0].set_title(style.plain(name))
        figure.savefig(io.BytesIO(), dpi=20)


def test_without_a_font_the_install_command_is_named(monkeypatch):
    monkeypatch.setattr(style, "_families", lambda: ["DejaVu Sans"])
    with pytest.warns(TorchLPVWarning, match=r"\[cjk\]"):
        assert style.plain("入力") == "入力"
