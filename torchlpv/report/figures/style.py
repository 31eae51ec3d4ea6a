"""How every figure looks, and how it becomes a file. Nothing here touches pyplot or needs a screen."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from torchlpv.errors import TorchLPVWarning
from torchlpv.files import atomic_path
from torchlpv.model import Estimate
from torchlpv.model.labels import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY = "#222222", "#8a8f98"
WIDTH = 9.0  # inches
ROW_HEIGHT = 2.2
DPI = 150
LABEL_DROP = 0.28  # inches from the axes down to their label
# A longer label would squeeze its axes to nothing.
MAX_LABEL = 48
# A longer signal is drawn as the extremes of this many stretches, which looks the same.
STRETCHES = 1500
# A narrow panel has room for this many crossings of a signal's mean. Noise crosses it often, so the
# panel also shows a least number of samples.
GLIMPSE, MIN_GLIMPSE = 16, 250
# matplotlib's own font lacks East Asian scripts. Whichever of these is installed supplies them: the usual
# fonts of Linux, Windows and macOS, of which the first also comes with the extra [cjk].
FALLBACK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Source Han Sans", "WenQuanYi Micro Hei", "WenQuanYi Zen Hei"),
    *("Droid Sans Fallback", "IPAexGothic", "IPAGothic", "NanumGothic"),
    *("Microsoft YaHei", "Microsoft JhengHei", "Yu Gothic", "MS Gothic", "SimSun", "Malgun Gothic"),
    *("Hiragino Sans", "Hiragino Sans GB", "PingFang SC", "Apple SD Gothic Neo", "Arial Unicode MS"),
)
_STYLED = ContextVar("styled", default=False)


@cache
def _families() -> list[str]:
    with suppress(ImportError):
        from noto_cjk_sans_jp_regular import FONT_PATH

        font_manager.fontManager.addfont(str(FONT_PATH))
    installed = font_manager.get_font_names()
    return ["DejaVu Sans", *(name for name in FALLBACK_FONTS if name in installed)]


@cache
def _settings() -> dict[str, Any]:
    return {
        "font.family": _families(),
        "font.size": 9,
        "text.color": INK,
        "axes.titlesize": 10,
        "axes.titley": 1.0,
        "axes.edgecolor": GREY,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.xmargin": 0,
        "axes.formatter.limits": (-3, 5),
        "axes.prop_cycle": f"cycler(color={[BLUE, ORANGE, GREEN, RED, PINK, SKY]})",
        "figure.constrained_layout.h_pad": 0.07,
        "figure.constrained_layout.w_pad": 0.07,
        "grid.color": "#e8eaed",
        "xtick.color": GREY,
        "ytick.color": GREY,
        "xtick.labelcolor": INK,
        "ytick.labelcolor": INK,
        "lines.linewidth": 1.4,
        "legend.edgecolor": "none",
        "legend.framealpha": 0.75,
        "legend.fontsize": 8,
        "agg.path.chunksize": 10_000,
    }


@contextmanager
def styled() -> Iterator[None]:
    """Our look in place of the user's own matplotlib settings, for a block or as a decorator."""
    if _STYLED.get():
        yield
        return
    with matplotlib.style.context(_settings(), after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        token = _STYLED.set(True)
        try:
            yield
        finally:
            _STYLED.reset(token)


@dataclass(frozen=True)
class Margins:
    """Inches around and between a figure's axes. The defaults have room for a title and two labelled axes."""

    left: float = 0.85
    right: float = 0.2
    top: float = 0.35
    bottom: float = 0.52
    across: float = 0.85
    down: float = 0.85


# For panels that share the label of their horizontal axis.
STACKED = Margins(down=0.58)


@styled()
def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    height: float | None = None,
    width: float = WIDTH,
    margins: Margins | None = None,
    **sharing: Any,
) -> tuple[Figure, np.ndarray]:
    """A figure and its axes (rows, columns). `sharing` goes to `Figure.subplots`.

    Without `margins` they are fitted to the content, which takes longer than all the drawing.
    """
    height = height or 0.5 + ROW_HEIGHT * rows
    figure = Figure((width, height), dpi=DPI, layout=None if margins else "constrained")
    if margins:
        wide = (width - margins.left - margins.right - (columns - 1) * margins.across) / columns
        tall = (height - margins.top - margins.bottom - (rows - 1) * margins.down) / rows
        figure.set_layout_engine(None)
        figure.subplotpars.update(
            left=margins.left / width,
            right=1 - margins.right / width,
            bottom=margins.bottom / height,
            top=1 - margins.top / height,
            wspace=margins.across / wide,
            hspace=margins.down / tall,
        )
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    below = ScaledTranslation(0, -LABEL_DROP, figure.dpi_scale_trans)
    for axes in grid.flat:
        axes.locator_params("x", nbins=max(12 // columns, 4))
        axes.locator_params("y", nbins=5)
        axes.yaxis.get_offset_text().set_horizontalalignment("right")  # clear of the title
        axes.xaxis.set_label_coords(0.5, 0, axes.transAxes + below)
    return figure, grid


def headline(figure: Figure, text: str, **look: Any) -> None:
    """A title above all the axes."""
    figure.suptitle(text, y=1 - 0.1 / figure.get_figheight(), **{"fontsize": 10} | look)


def plain(text: str, limit: int = MAX_LABEL) -> str:
    """A user's words as matplotlib must get them to show them as they are, shortened in the middle."""
    text = printable(text)
    if len(text) > limit:
        text = f"{text[: limit - limit // 3 - 1]}…{text[-(limit // 3) :]}"
    if not text.isascii() and not all(map(_is_drawable, text)):
        warnings.warn(
            "No installed font has all the characters of your names, so the figures show some as boxes. For "
            'Chinese, Japanese and Korean, install one with pip install ".[cjk]" in a clone, or else with '
            "pip install noto-cjk-sans-jp-regular.",
            TorchLPVWarning,
            stacklevel=1,
        )
    return text.replace("$", r"\$")


def _is_drawable(character: str) -> bool:
    files = (font_manager.findfont(font_manager.FontProperties(family=[name])) for name in _families())
    return any(font_manager.get_font(file).get_char_index(ord(character)) for file in files)


def plot_signal(axes: Axes, x: np.ndarray, values: np.ndarray, **line: Any) -> None:
    """A signal of any length, which may have gaps."""
    # Axes overflow near the largest floats, which some loggers write for an overload.
    values = np.where(np.abs(values) < 1e300, values, np.nan)
    if len(values) > 4 * STRETCHES:
        starts = np.linspace(0, len(values), STRETCHES, endpoint=False).astype(int)
        extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
        x, values = np.repeat(x[starts], 2), extremes.ravel()
    # A line cannot show a sample that has no neighbour, as those of a slower channel have not.
    missing = np.r_[True, np.isnan(values), True]
    if (alone := missing[:-2] & ~missing[1:-1] & missing[2:]).any():
        line |= {"marker": ".", "markersize": 2, "markevery": alone}
    axes.plot(x, values, **line)


def glimpse(y: np.ndarray) -> slice:
    """The first few swings of a signal."""
    known = np.flatnonzero(np.isfinite(y))
    crossings = known[np.flatnonzero(np.diff(y[known] > y[known].mean()))] if known.size else known
    return slice(max(crossings[GLIMPSE], MIN_GLIMPSE) if len(crossings) > GLIMPSE else None)


def plot_band(axes: Axes, x: np.ndarray, estimate: Estimate, colour: str = BLUE, **line: Any) -> None:
    """A curve with its 95 % band."""
    axes.fill_between(x, *estimate.band(), color=colour, alpha=0.22, linewidth=0)
    axes.plot(x, estimate.value, color=colour, **line)


def focus(axes: Axes, *estimates: Estimate) -> None:
    """Keep the curves and their usual bands in view, where a band's widest part would flatten them."""
    values = np.concatenate([estimate.value for estimate in estimates])
    usual = np.median(np.concatenate([estimate.deviation for estimate in estimates]))
    if reach := max(np.ptp(values) / 2, 5 * usual):
        axes.set_ylim(*np.clip(axes.get_ylim(), values.min() - reach, values.max() + reach))


@styled()
def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, pil_kwargs={"compress_level": 2})
    return buffer.getvalue()


@styled()
def save(figure: Figure, path: str | PathLike[str]) -> None:
    """Write a figure atomically, in the format that the name ends in."""
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:] or "png", dpi=DPI)
